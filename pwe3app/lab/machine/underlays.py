"""Underlays in a lab: a Linux router for each, and a namespace and daemons for each member.

A member is prepared by the very script that ``pwe3 switch setup`` prints.
"""

import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from ipaddress import ip_address

from mininet.net import Mininet

from pwe3app.lab.cabling import Cabling
from pwe3app.lab.machine.datapath import Datapath
from pwe3app.lab.machine.emulation import start_open_vswitch
from pwe3app.lab.machine.relay import Relay
from pwe3app.lab.machine.sandbox import Sandbox, inside
from pwe3app.launch import LOOPBACK
from pwe3app.model.network import Link, Network
from pwe3app.model.underlay import Address, Underlay
from pwe3app.switch_setup import Choices, setup_script

_VXLAN_PORT = 4789


class Underlays:
    def __init__(self, sandbox: Sandbox, cabling: Cabling, net: Mininet, undo: ExitStack) -> None:
        self._sandbox, self._cabling, self._undo = sandbox, cabling, undo
        self.machines: dict[str, Sandbox] = {}
        """By the name of the member, or of the router's underlay."""
        for index, name in enumerate([*cabling.members, *cabling.network.underlays]):
            namespace = os.open(f"/proc/{net[cabling.labels[name]].pid}/ns/net", os.O_RDONLY)
            undo.callback(os.close, namespace)
            self.machines[name] = annex = sandbox.annex(f"m{index}", namespace)
            net[cabling.labels[name]].cmd(f"export OVS_RUNDIR={annex.folder}")  # For the prompt.

    def start(
        self,
        network: Network,
        datapaths: Mapping[str, Datapath],
        controllers: Mapping[str, Sequence[int]],
    ) -> None:
        """``controllers`` has the ports that each switch is to connect to."""
        for name, underlay in network.underlays.items():
            self._run(name, self._router_commands(underlay))
        with ThreadPoolExecutor() as pool:
            start = partial(self._start_member, network)
            members = self._cabling.members
            list(pool.map(start, members, map(datapaths.__getitem__, members)))
        for name in self._cabling.members:
            for port in controllers[name]:
                with inside(self.machines[name].namespace):
                    self._undo.callback(Relay(partial(self._sandbox.connect, port), [port]).close)
            targets = (f"tcp:{LOOPBACK}:{port}" for port in controllers[name])
            self.machines[name].run(
                "ovs-vsctl", "set-controller", self._cabling.labels[name], *targets
            )

    def set_link(self, link: Link, *, is_up: bool) -> None:
        """A spoke's cable, or the router's way between two members."""
        underlay = self._cabling.network.underlays[link.underlay or ""]
        one, other = (underlay.members.get(end.node) for end in link.ends)
        if one and other:
            rule = f"ip -{one.version} rule {'del' if is_up else 'add'} blackhole"
            commands = [f"{rule} from {one} to {other}", f"{rule} from {other} to {one}"]
        else:
            device = self._cabling.cables[link.name].plugs[1].interface
            commands = [f"ip link set dev {device} {'up' if is_up else 'down'}"]
            commands += [f"ip route replace {one} dev {device}"] * is_up
        self._run(underlay.name, commands)

    def _run(self, machine: str, commands: Iterator[str] | list[str]) -> None:
        script = self.machines[machine].folder / "commands"
        script.write_text("\n".join(["set -e", *commands, ""]), encoding="utf-8")
        self.machines[machine].run("sh", str(script))

    def _remotes(self, underlay: Underlay) -> list[Address]:
        ends = self._cabling.vxlan_ends.values()
        return list({ip_address(x.remote): None for y, x in ends if y.underlay == underlay.name})

    def _neighbours(self, underlay: Underlay, address: Address) -> tuple[str, str, str]:
        """The router's address and a member's on the cable between them, and how to add one."""
        index = list(self._cabling.network.underlays).index(underlay.name)
        if address.version == 4:
            return f"169.254.{index}.1", f"169.254.{index}.2", "/30"
        return f"fd50:33:{index}::1", f"fd50:33:{index}::2", "/64 nodad"

    def _router_commands(self, underlay: Underlay) -> Iterator[str]:
        cabling = self._cabling
        yield "echo 1 >/proc/sys/net/ipv4/ip_forward; echo 0 >/proc/sys/net/ipv4/conf/all/rp_filter"
        for switch, address in underlay.members.items():
            device = cabling.cables[underlay.spoke_name(switch)].plugs[1].interface
            gateway, _, how = self._neighbours(underlay, address)
            yield f"ethtool -K {device} tx off >/dev/null"  # The userspace switch checks the sums.
            yield f"ip address add dev {device} {gateway}{how} noprefixroute"
            if address.version == 6:
                yield "echo 1 >/proc/sys/net/ipv6/conf/all/forwarding"
                yield f"ip address add dev {device} fe80::1/64 nodad"
            yield f"ip route add {address} dev {device}"
        yield from (f"ip address add {each} dev lo" for each in self._remotes(underlay))
        for index, (host, (spoke, end)) in enumerate(cabling.vxlan_ends.items()):
            if spoke.underlay == underlay.name:
                cable, member = cabling.cables[host], underlay.members[spoke.ends[0].node]
                tunnel = f"id {end.vni} local {end.remote} remote {member} dstport {_VXLAN_PORT}"
                yield f"ip link add vx{index} mtu {cable.mtu} up type vxlan {tunnel} nolearning"
                yield f"ip link add br{index} up type bridge mcast_snooping 0"
                for device in f"vx{index}", cable.plugs[1].interface:
                    yield f"ip link set dev {device} master br{index}"
                    yield f"bridge link set dev {device} learning off"

    def _start_member(self, network: Network, switch: str, datapath: Datapath) -> None:
        cabling, commands = self._cabling, list[str]()
        for underlay in network.underlays.values():
            if (address := underlay.members.get(switch)) is None:
                continue
            device = cabling.cables[underlay.spoke_name(switch)].plugs[0].interface
            gateway, own, how = self._neighbours(underlay, address)
            commands += [f"ethtool -K {device} tx off >/dev/null"]
            commands += [f"ip address add dev {device} {own}{how}"]
            commands += [
                f"ip address add dev {device} {address}" + " nodad" * (address.version == 6)
            ]
            others = {*underlay.members.values(), *self._remotes(underlay)} - {address}
            commands += [f"ip route replace {each} via {gateway} dev {device}" for each in others]
        cables = [x for name, x in cabling.cables.items() if name not in network.spokes]
        plugs = [plug for cable in cables for plug in cable.plugs if plug.node == switch]
        choices = Choices(
            controllers=(),
            bridge=cabling.labels[switch],
            interfaces={plug.port: plug.interface for plug in plugs},
            datapath_type="netdev" if datapath == "user" else "system",
            mtu=max((cable.mtu for cable in cables), default=None),
        )
        start_open_vswitch(self.machines[switch], datapath)
        self._run(switch, [*commands, setup_script(network, switch, choices)])
