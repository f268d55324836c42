"""The soak's network, its customers' ends, and all that can be done to it."""

import math
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import product
from typing import NamedTuple

from pwe3app.lab.errors import LabError
from pwe3app.lab.machine.emulation import hasten_reconnection
from tests.control.networks import three_ways


class End(NamedTuple):
    fields: dict
    tags: tuple[int, ...]
    """Those of the frames that are sent in there, outermost first."""


def _on_a_trunk(host):
    return {
        **{f"{host}.{vlan}": End({"at": host, "vlan": vlan}, (vlan,)) for vlan in (2, 3, 100)},
        f"{host}.untagged": End({"at": host, "vlan": "untagged"}, ()),
        f"{host}.99.2": End({"at": host, "vlan": 99, "inner_vlan": 2}, (99, 2)),
    }


def _whole(host):
    return {host: End({"at": host}, ())}


A_ENDS = _on_a_trunk("h1") | _whole("h3")
Z_ENDS = _on_a_trunk("h2") | _whole("h4") | _whole("h5")
SETS = {f"{host}.21-24": End({"at": host, "vlan": "21-24"}, (22,)) for host in ("h1", "h2")}
ENDS = A_ENDS | Z_ENDS | SETS
"""Some of these VLANs are also marks of ours."""

LEASED = ["lsr2", "bridge2", "far-b"]
"""A carrier's bridge is spliced into each, which can drop frames."""
_LOG_BYTES = 100_000
RISK = "duct"
DROPS = {"all": "", "labelled": "mpls", "tagged": "vlan_tci=0x1000/0x1000"}


def network():
    source = three_ways(capacity_mbps=200)
    links = source["links"]
    for name in "pe2", "lsr":
        switch = source["switches"][name]
        switch["functions"] = [*dict.fromkeys([*switch["functions"], "pass mpls"])]
        switch["functions"].append("adapt mpls in vlan")
    for name in "far1", "far2":  # A second way for transports.
        source["switches"][name]["functions"].append("pass mpls")
    links[4] |= {"vlans": "100-103", "protocols": ["vlan"]}
    links[3]["risks"] = links[7]["risks"] = [RISK]
    links.append({"ends": ["pe1:5", "lsr:3"], "name": "lsr3", "cost": 3, "capacity_mbps": 200})
    for host, port in ("h3", "pe1:20"), ("h4", "pe2:20"), ("h5", "far2:20"):
        source["hosts"][host] = {"protocols": ["ethernet", "ip"]}
        links.append({"ends": [host, port]})
    members = {"pe1:30": "192.0.2.1", "far2:30": "192.0.2.2"}
    for name in "pe1", "far2":
        switch = source["switches"][name]
        switch["functions"] = [*switch["functions"], "adapt ethernet in ip", "adapt mpls in ip"]
        switch["profile"] = "ovs"
    return source | {"underlays": {"wan": {"members": members, "capacity_mbps": 200}}}


SWITCHES = list(network()["switches"])
LINKS = [link["name"] for link in network()["links"] if "capacity_mbps" in link]
IN_THE_UNDERLAY = ["wan:far2--pe1", "wan:pe1"]


class Plant:
    """Each public method is a step that a story can take, in any state."""

    def __init__(self, lab, on_request):
        self.lab = lab
        self._on_request = on_request
        self._asking = ThreadPoolExecutor(3)
        self._requests = []
        self._undoings = {}
        self.wiped_at = -math.inf
        for link in LEASED:
            self._splice(link)

    def put(self, name, ends, fields):
        self._ask("PUT", f"services/{name}", _service(ends, fields), {name: ends})

    def create(self, services):
        listed = [{"name": name, **_service(ends, fields)} for name, ends, fields in services]
        self._ask("POST", "services", {"services": listed}, {x[0]: x[1] for x in services})

    def delete(self, name):
        self._ask("DELETE", f"services/{name}", None, {name: None})

    def reroute(self, name):
        self._ask("POST", f"services/{name}/reroute")

    def reload(self):
        self._ask("POST", "reload")

    def drain(self, name):
        self._ask("PUT", f"drains/{name}")
        self._undoings["drain", name] = lambda: self._ask("DELETE", f"drains/{name}")

    def cut(self, link):
        if ("cut", link) in self._undoings:
            return
        self.lab.cut(link)
        self._undoings["cut", link] = lambda: self.lab.restore(link)

    def drop(self, link, kind, ports):
        """The carrier drops that kind of frame, as it comes in at these of its two ports."""
        for port in ports:
            self._run(
                link, f"ovs-ofctl add-flow c-{link} in_port={port},{DROPS[kind]},actions=drop"
            )
        self._undoings["drop", link] = lambda: self._pass_all(link)

    def isolate(self, switch):
        """It loses its control channel, and forwards on."""

        def connect():
            ports = (each.openflow_port for each in self.lab.controllers)
            self.lab.vsctl("set-controller", switch, *(f"tcp:127.0.0.1:{x}" for x in ports))
            hasten_reconnection(self.lab.home_of(switch))

        self.lab.vsctl("set-controller", switch, "tcp:127.0.0.1:1")
        self._undoings["isolate", switch] = connect

    def wipe(self, switch):
        self.lab.ofctl("del-flows", switch)
        self.wiped_at = time.monotonic()

    def undo(self, *fault):
        self._undoings.pop(fault, lambda: None)()

    def mend(self):
        for fault in list(self._undoings):
            self.undo(*fault)
        self.finish_requests()
        for name in self.get("drains")["drains"]:  # A crash may have swallowed its undoing.
            self._ask("DELETE", f"drains/{name}")
        self.finish_requests()

    def stop(self, which, how):
        """The leader or all controllers, which are then started again."""
        if how == "step-down":
            self._ask("POST", "cluster/step-down")
            return
        leader = self.lab.leader() if which == "leader" else None
        stopped = [leader] if leader else self.lab.controllers
        for each in stopped:
            each.stop(signal.Signals[how])
        for each in stopped:
            each.launch()
        for each in stopped:
            each.wait_until_listening()

    @property
    def isolated(self):
        return {name for fault, name in self._undoings if fault == "isolate"}

    def are_links_up(self):
        topology = self.get("topology")
        links = topology["links"] + topology["underlays"][0]["pairs"]
        return all(link["state"] == "up" for link in links)

    def finish_requests(self):
        while self._requests:
            self._requests.pop().result()

    def evidence(self):
        """What the controller wants of the switches, and what those have and have cached."""
        with suppress(LabError):
            for name in (each["name"] for each in self.get("services")["services"]):
                for route in f"services/{name}/flows", f"services/{name}/trace":
                    yield f"{route}: {self.get(route)}"
        for switch, command in product(SWITCHES, ("dump-flows", "dump-groups")):
            yield f"{switch}: {self.lab.ofctl(command, switch)}"
        for command in "dpif/show", "dpctl/dump-flows", "coverage/show":
            yield self.lab.sandbox.run("ovs-appctl", command)
        for log in sorted(self.lab.sandbox.folder.glob("*.log")):
            yield f"{log.name}: {log.read_text(errors='replace')[-_LOG_BYTES:]}"

    def get(self, route):
        """Raises LabError while no controller leads."""
        status, body = self.lab.controller.request("GET", route)
        if status != 200:
            raise LabError(f"{route}: {status} {body}")
        return body

    def _ask(self, method, route, body=None, ends_by_name=None):
        on_answer = self._on_request(ends_by_name or {})

        def ask():
            try:
                status, answer = self.lab.controller.request(method, route, body)
            except (LabError, ValueError):  # It was killed meanwhile.
                status, answer = 503, None
            on_answer(status, f"{method} {route}: {status} {answer}")

        self._requests.append(self._asking.submit(ask))

    def _splice(self, link):
        node, number, interface = self.lab.cabling.cables[link].plugs[1]
        near, far, carrier = f"{link}-in", f"{link}-out", f"c-{link}"
        self._run(link, f"ip link add {near} mtu 9216 up type veth peer name {far} mtu 9216")
        self._run(link, f"ip link set {far} up")
        self._run(
            link,
            f"ovs-vsctl del-port {interface} -- add-br {carrier}"
            f" -- set bridge {carrier} datapath_type=netdev fail_mode=secure"
            + "".join(
                f" -- add-port {bridge} {name} -- set interface {name} ofport_request={port}"
                for bridge, name, port in (
                    (node, far, number),
                    (carrier, interface, 1),
                    (carrier, near, 2),
                )
            ),
        )
        self._pass_all(link)

    def _pass_all(self, link):
        self._run(link, f"ovs-ofctl add-flow c-{link} priority=0,actions=all")
        for port in 1, 2:
            self._run(link, f"ovs-ofctl del-flows c-{link} in_port={port}")

    def _run(self, link, line):
        self.lab.home_of(self.lab.cabling.cables[link].plugs[1].node).run(*line.split())


def _service(ends, fields):
    if ends[2:]:
        return {"ends": [ENDS[end].fields for end in ends], **fields}
    return {"a": ENDS[ends[0]].fields, "z": ENDS[ends[1]].fields, **fields}
