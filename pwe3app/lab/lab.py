"""A network running in Mininet under the real controller."""

import secrets
import socket
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Self

from mininet.node import Node

from pwe3app.lab import domains
from pwe3app.lab.cabling import Plug, plan_cabling
from pwe3app.lab.errors import LabError, Timeout, wait_for
from pwe3app.lab.machine import emulation
from pwe3app.lab.machine.controller import Controller, url_inside
from pwe3app.lab.machine.datapath import Datapath
from pwe3app.lab.machine.etcd import Etcd
from pwe3app.lab.machine.relay import Relay
from pwe3app.lab.machine.sandbox import Sandbox, inside
from pwe3app.lab.machine.underlays import Underlays
from pwe3app.lab.tap import Tap
from pwe3app.launch import LOOPBACK
from pwe3app.model.files.lab_copy import numbered_copy
from pwe3app.model.network import LinkEnd, Network
from pwe3app.model.numbering import with_dpids_and_ports

_ETCD_PORT = 2379


class Lab:
    """A context manager. Switches, hosts and links go by their names in the network.

    The controller reads ``file`` if that is given and lacks no dpid or port, and otherwise a
    completed copy, through which a reload reaches ``file``.

    ``edge_ports`` are free switch ports that get a test host, for services made
    later. Inside the context the switches run and the controller listens, unless
    ``start_controller`` is false; ``wait_for_state`` waits for services.

    ``datapath`` holds for all switches, or is a mapping by name in which ``user`` is the default.

    Several ``controllers`` share an ``etcd`` of the lab's own, and ``url`` leads to one that runs.
    A single one forgets its services when it stops, unless it has a ``state`` or ``keep_state``.

    With ``per_domain`` each domain has that many controllers, and its own file. ``urls`` then leads
    to each, and ``url`` and ``controller`` are those of the first.
    """

    def __init__(
        self,
        network: Network,
        *,
        file: Path | None = None,
        edge_ports: Iterable[LinkEnd] = (),
        state: Path | None = None,
        token: str | None = None,
        options: Sequence[str] = (),
        start_controller: bool = True,
        api_ports: Sequence[int] = (0,),
        datapath: Datapath | Mapping[str, Datapath] = "user",
        controllers: int = 1,
        etcd_members: int = 1,
        bfd_interval_ms: int = 0,
        keep_state: bool = False,
        per_domain: bool = False,
    ) -> None:
        if per_domain and state is not None:
            raise LabError("each domain's controller has a state of its own")
        if controllers > 1 and state is not None:
            raise LabError("several controllers keep their state in the lab's etcd, not in a file")
        self._counts = (controllers, etcd_members)
        self.datapaths: dict[str, Datapath] = {
            name: datapath if isinstance(datapath, str) else datapath.get(name, "user")
            for name in network.own_switches
        }
        if unknown := set(self.datapaths.values()) - {"user", "kernel"}:
            raise LabError(f"a datapath is 'user' or 'kernel', not {unknown.pop()!r}")
        self.network = with_dpids_and_ports(network)
        self.cabling = plan_cabling(self.network, edge_ports)
        complete = (self.network.switches, self.network.links) == (network.switches, network.links)
        self._file, self._is_complete = file, complete
        named = dict.fromkeys(each.domain or "" for each in network.switches.values())
        urls = {
            domain: [url_inside(index * controllers + each) for each in range(controllers)]
            for index, domain in enumerate(named)
        }
        self._parts = domains.parts_of(self.network, urls) if per_domain else {}
        self.domains: list[str | None] = [*self._parts] or [None]
        token = token or (secrets.token_hex(16) if per_domain else None)  # Peers need a token file.
        self._settings: dict[str, Any] = {"token": token, "options": options}
        self._state = state
        self._start_controller = start_controller
        self._keep_state = keep_state
        self._api_ports = api_ports
        self._bfd_interval_ms = bfd_interval_ms

    def __enter__(self) -> Self:
        with ExitStack() as undo:
            self.sandbox = undo.enter_context(Sandbox())
            self.urls: dict[str | None, str] = {}
            for index, domain in enumerate(self.domains):
                wanted = [port and port + index for port in self._api_ports] + [0] * (index > 0)
                relay = Relay(partial(self._connect, domain), [x for x in wanted if x < 2**16])
                undo.callback(relay.close)
                self.urls[domain] = f"http://{LOOPBACK}:{relay.port}"
            self.url = self.urls[self.domains[0]]

            self.controllers = self._make_controllers()
            starting = self.controllers if self._start_controller else []
            # Under BFD links come up one by one, and the first paths would be poor ones.
            starting, late = ([], starting) if self._bfd_interval_ms else (starting, [])
            for controller in starting:
                controller.launch()
            needs_kernel = "kernel" in self.datapaths.values()
            emulation.start_open_vswitch(self.sandbox, "kernel" if needs_kernel else "user")
            ports = {each.name: each.openflow_port for each in self.controllers}
            self.mininet = emulation.build_network(
                self.sandbox, self.cabling, self.datapaths, ports
            )
            undo.callback(emulation.release, self.mininet)
            for controller in starting:
                # A switch that finds no controller waits a whole second before it tries again.
                controller.wait_until_listening()
            obeyed, labels = self._obeyed(), self.cabling.labels
            emulation.start_switches(self.sandbox, self.mininet, obeyed)
            self._underlays = Underlays(self.sandbox, self.cabling, self.mininet, undo)
            targets = {x: [ports[each] for each in obeyed[labels[x]]] for x in self.cabling.members}
            self._underlays.start(self.network, self.datapaths, targets)
            if self._bfd_interval_ms:
                emulation.start_bfd(self.home_of, self.cabling, self._bfd_interval_ms)
            for controller in late:
                controller.start()
            for home in {*map(self.home_of, self.datapaths)} if starting[1:] else ():
                emulation.hasten_reconnection(home)
            self._undo = undo.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._undo.close()

    @property
    def controller(self) -> Controller:
        """The only one or, of several, one that runs. Any of them answers for the leader."""
        return self.controller_of(self.domains[0])

    def controller_of(self, domain: str | None) -> Controller:
        own = [each for each in self.controllers if each.domain == domain]
        return next((each for each in own if each.is_running), own[0])

    def leader(self, domain: str | None = None) -> Controller | None:
        """The one that runs and says that it leads."""
        for each in self.controllers:
            is_candidate = each.domain == (domain or self.domains[0]) and each.is_running
            if is_candidate and each.request("GET", "cluster").body["role"] == "leader":
                return each
        return None

    def _connect(self, domain: str | None) -> socket.socket:
        return self.sandbox.connect(self.controller_of(domain).api_port)

    def _obeyed(self) -> dict[str, list[str]]:
        return {
            self.cabling.labels[name]: [
                each.name for each in self.controllers if each.domain in (None, switch.domain)
            ]
            for name, switch in self.network.own_switches.items()
        }

    def _make_controllers(self) -> list[Controller]:
        (count, members), sandbox = self._counts, self.sandbox
        if count > 1:
            ports = [(_ETCD_PORT + 2 * n, _ETCD_PORT + 2 * n + 1) for n in range(members)]
            self.etcd = Etcd(sandbox.folder, ports, sandbox.spawn, sandbox.connect)
            self.etcd.start()
        files = list(domains.write_files(self._parts, sandbox.folder).values())
        made: list[Controller] = []
        for index, domain in enumerate(self.domains):
            file, tokens = files[index] if files else (self._network_file(), [])
            state: Path | str | None = self._state
            if count > 1:
                state = self.etcd.url(f"pwe3{index or ''}")
            elif state is None and (self._keep_state or files):
                state = sandbox.folder / f"state{index or ''}.db"
            for _ in range(count):
                own: dict[str, Any] = {"number": len(made), "state": state, "domain": domain}
                made.append(Controller(sandbox, file, **own, **self._settings))
                made[-1].other_tokens = tokens
        return made

    def _network_file(self) -> Path:
        if self._file is not None and self._is_complete:
            return self._file
        copy = self.sandbox.folder / "network.yaml"
        copy.write_text(numbered_copy(self.network, self._file), encoding="utf-8")
        return copy

    def node(self, name: str) -> Node:
        """Mininet's switch or host."""
        return self.mininet[self.cabling.labels[name]]

    def home_of(self, name: str) -> Sandbox:
        """Where commands for a switch, or for an underlay's router, are run."""
        return self._underlays.machines.get(name, self.sandbox)

    def ofctl(self, command: str, switch: str, *arguments: str) -> str:
        bridge = self.cabling.labels[switch]
        return self.home_of(switch).run(
            "ovs-ofctl", "-O", "OpenFlow13", command, bridge, *arguments
        )

    def vsctl(self, command: str, switch: str, *arguments: str) -> str:
        """For commands whose first argument is a bridge. ``home_of(...).run`` takes any other."""
        return self.home_of(switch).run(
            "ovs-vsctl", command, self.cabling.labels[switch], *arguments
        )

    def cut(self, link: str) -> None:
        """Both ends lose their carrier. For a pair of members, their router drops the packets."""
        self._set_link(link, "down")

    def restore(self, link: str) -> None:
        self._set_link(link, "up")

    def _set_link(self, link: str, state: str) -> None:
        if (routed := self.network.link_named(link)) and routed.underlay:
            self._underlays.set_link(routed, is_up=state == "up")
            return
        plugs = self.cabling.cables[link].plugs
        plug = next((each for each in plugs if each.node in self.network.own_switches), None)
        if plug is None:
            raise LabError(f"link '{link}' touches no switch")
        self.home_of(plug.node).run("ip", "link", "set", "dev", plug.interface, state)

    def tap(self, at: str) -> Tap:
        """The customer's side of a service's end: a host, on all its links, or ``switch:port``."""
        return self._tap(self.cabling.customer_plugs(at))

    def tap_link(self, link: str, node: str) -> Tap:
        """One end of a link: it hears what reaches that node, and sends as that node would."""
        return self._tap([self.cabling.cables[link].plug_at(node)])

    def _tap(self, plugs: Sequence[Plug]) -> Tap:
        with self.inside(plugs[0].node):
            return Tap(plug.interface for plug in plugs)

    @contextmanager
    def inside(self, node: str) -> Iterator[None]:
        """Sockets that this thread opens meanwhile belong to the host or switch."""
        with open(f"/proc/{self.node(node).pid}/ns/net") as namespace, inside(namespace.fileno()):
            yield

    def services(self) -> dict[str, Any]:
        """What the controller says of each service, by name."""
        listed = {x or "": self._get(x, "services")["services"] for x in self.domains}
        if self._parts:
            return domains.whole_services(self.network, listed)
        return {service["name"]: service for service in listed[""]}

    def all_connected(self) -> bool:
        """Whether the controllers have every switch."""
        switches = (y for x in self.domains for y in self._get(x, "topology")["switches"])
        return all(each["connected"] or each["foreign"] for each in switches)

    def _get(self, domain: str | None, route: str) -> Any:
        status, body = self.controller_of(domain).request("GET", route)
        if status != 200:
            raise LabError(f"the controller answered {status} when asked for {route}: {body}")
        return body

    def wait_for_state(self, state: str, *names: str, seconds: float = 20) -> None:
        """Wait until these services are in that state. With no names: those of the file."""
        late: dict[str, Any] = {}

        def reached() -> bool:
            services = self.services()
            late.clear()
            for name in names or self.network.services:
                found = services.get(name, {})
                if found.get("state") != state:
                    late[name] = (found.get("state"), found.get("reason"))
            return not late

        try:
            wait_for(reached, f"services to be {state}", seconds)
        except Timeout as error:
            raise Timeout(f"{error}: {dict(list(late.items())[:5])}") from error
