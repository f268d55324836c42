"""Open vSwitch daemons and a Mininet network, both inside a sandbox."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController

from pwe3app.lab.cabling import Cabling
from pwe3app.lab.errors import LabError, wait_for
from pwe3app.lab.machine.datapath import Datapath
from pwe3app.lab.machine.sandbox import Sandbox, obstacle
from pwe3app.lab.topo import NetworkTopo
from pwe3app.launch import LOOPBACK
from pwe3app.switch_setup import bfd_settings, can_run_bfd


class _Switch(OVSSwitch):
    def dpctl(self, command: str, *arguments: str) -> Any:
        return super().dpctl(command, "--protocols=OpenFlow13", *arguments)


class _Controller(RemoteController):
    def checkListening(self) -> None:  # noqa: N802
        """The lab starts the controller, and knows."""


def start_open_vswitch(sandbox: Sandbox, datapath: Datapath = "user") -> None:
    """With the kernel's datapath, the daemon can have bridges of both kinds."""
    if reason := obstacle(datapath):
        raise LabError(reason)
    folder = sandbox.folder
    database = folder / "db.sock"
    sandbox.run("ovsdb-tool", "create")
    sandbox.spawn(["ovsdb-server", f"--remote=punix:{database}"], folder / "ovsdb-server.log")
    wait_for(database.exists, "ovsdb-server to listen")
    sandbox.run("ovs-vsctl", "--retry", "--no-wait", "init")
    options = [] if datapath == "kernel" else ["--disable-system"]
    sandbox.spawn(["ovs-vswitchd", "--pidfile", *options], folder / "ovs-vswitchd.log")


def build_network(
    sandbox: Sandbox,
    cabling: Cabling,
    datapaths: Mapping[str, Datapath],
    controllers: Mapping[str, int],
) -> Mininet:
    """Hosts and cables, with the switches still off. ``controllers`` has the port of each."""
    Mininet.inited = True  # Or it would change settings that hold for the whole machine.
    with sandbox.entered():
        topo = NetworkTopo(cabling, datapaths)
        net = Mininet(topo, switch=_Switch, controller=None, build=False)
        for name, port in controllers.items():
            net.addController(name, _Controller, ip=LOOPBACK, port=port)
        net.build()
    return net


def start_switches(sandbox: Sandbox, net: Mininet, obeyed: Mapping[str, Sequence[str]]) -> None:
    """As ``net.start()``, except that errors count. ``obeyed`` has each switch's controllers."""
    for switch in net.switches:
        switch.start([each for each in net.controllers if each.name in obeyed[switch.name]])
    if net.switches:
        _Switch.batchStartup(net.switches, run=lambda line, **_: sandbox.run("sh", "-c", line))
    failed = sandbox.run("ovs-vsctl", "--bare", "--columns=error", "list", "Interface").strip()
    if failed:
        raise LabError(f"Open vSwitch could not add a port: {failed.splitlines()[0]}")


def start_bfd(home_of: Callable[[str], Sandbox], cabling: Cabling, interval_ms: int) -> None:
    """On the links between switches. Returns once it is up on all of them."""
    network = cabling.network
    by_daemon: dict[Sandbox, list[str]] = {}
    for name, cable in cabling.cables.items():
        is_fit = name in network.links and can_run_bfd(network, network.links[name])
        for plug in cable.plugs if is_fit else ():
            by_daemon.setdefault(home_of(plug.node), []).append(plug.interface)
    for sandbox, interfaces in by_daemon.items():
        settings = (("--", "set", "interface", x, *bfd_settings(interval_ms)) for x in interfaces)
        sandbox.run("ovs-vsctl", "init", *(word for command in settings for word in command))

    def is_up() -> bool:
        return all(
            sandbox.run("ovs-appctl", "bfd/show").count("Forwarding: true") == len(interfaces)
            for sandbox, interfaces in by_daemon.items()
        )

    wait_for(is_up, "BFD to come up", 60)


def hasten_reconnection(sandbox: Sandbox) -> None:
    """A switch then finds a controller that is back within a second, rather than eight.

    Open vSwitch 3.1 takes the setting only if it changes while the switch is connected.
    """
    rows = sandbox.run("ovs-vsctl", "--bare", "--columns=_uuid", "list", "Controller").split()
    for milliseconds in (2000, 1000) if rows else ():
        settings = (f"-- set Controller {row} max_backoff={milliseconds}" for row in rows)
        sandbox.run("ovs-vsctl", *" ".join(settings).split())


def release(net: Mininet) -> None:
    """Close the nodes' shells. ``net.stop()`` would also delete each link, which is slow."""
    for node in net.values():
        node.terminate()
