"""Two switches with two parallel links, and the things that people put in place of a cable."""

from pwe3app.lab.errors import wait_for
from pwe3app.lab.frames import ethernet_frame, tagged
from tests.host.support import EXPERIMENT, call

EDGE = ["adapt ethernet in mpls", "adapt ethernet in vlan"]
PSEUDOWIRES = {"protocols": ["mpls"]}


def twins(upper=(), lower=(), services=()):
    """``h1`` and ``h3`` are on ``pe1``, and ``h2`` and ``h4`` on ``pe2``."""
    return {
        "version": 1,
        "switches": {f"pe{n}": {"dpid": n, "functions": EDGE} for n in (1, 2)},
        "hosts": {f"h{n}": {} for n in range(1, 5)},
        "links": [
            {"ends": ["pe1:1", "pe2:1"], "name": "upper", **dict(upper)},
            {"ends": ["pe1:2", "pe2:2"], "name": "lower", "cost": 2, **dict(lower)},
            *({"ends": [f"h{n}", f"pe{2 - n % 2}:{10 + n}"]} for n in range(1, 5)),
        ],
        "services": dict(services),
    }


BLUE = {"a": "h1", "z": "h2", "objective": "cost"}
ONE_ON_EACH = {
    "blue": BLUE | {"avoid": ["lower"]},
    "red": {"a": "h3", "z": "h4", "avoid": ["upper"]},
}


def shell(lab, *lines):
    for line in lines:
        lab.sandbox.run(*line.split())


def replace_port(lab, switch, number, interface, settings=""):
    shell(
        lab,
        f"ovs-vsctl del-port {switch}-eth{number} -- add-port {switch} {interface}"
        f" -- set interface {interface} ofport_request={number} {settings}",
    )


def swap_cables(lab, *, back=False):
    """At ``pe2``, and with no port going down."""
    one, other = (1, 2) if back else (2, 1)
    shell(
        lab,
        f"ovs-vsctl set interface pe2-eth1 ofport_request={one}"
        f" -- set interface pe2-eth2 ofport_request={other}",
    )


def _splice(lab):
    """Gives the two loose ends of the link ``upper``, which is cut open."""
    shell(
        lab, "ip link add near mtu 9216 up type veth peer name far mtu 9216", "ip link set far up"
    )
    replace_port(lab, "pe2", 1, "far")
    return "pe2-eth1", "near"


def insert_linux_bridge(lab):
    shell(lab, "ip link add middle up type bridge")
    shell(lab, *(f"ip link set {end} master middle" for end in _splice(lab)))


def insert_carrier(lab, *matches):
    """The link ``upper`` passes only the frames that match, from now on."""
    shell(lab, "ovs-vsctl add-br carrier -- set bridge carrier datapath_type=netdev")
    shell(lab, "ovs-vsctl set-fail-mode carrier secure")
    shell(lab, *(f"ovs-vsctl add-port carrier {end}" for end in _splice(lab)))
    let_through(lab, *matches)


def let_through(lab, *matches):
    shell(lab, "ovs-ofctl del-flows carrier")
    shell(lab, *(f"ovs-ofctl add-flow carrier {match},actions=all" for match in matches))


def set_mtu(lab, number, mtu):
    shell(lab, *(f"ip link set {switch}-eth{number} mtu {mtu}" for switch in ("pe1", "pe2")))


def link(lab, name):
    links = call(lab, "GET", "topology", expect=200)["links"]
    return next(each for each in links if each["name"] == name)


def wait_for_link(lab, name, **fields):
    wait_for(lambda: fields.items() <= link(lab, name).items(), f"{name} to have {fields}", 45)


def wait_for_service(lab, name, state, on):
    def is_so():
        service = lab.services()[name]
        return service["state"] == state and on in service["forward"]["links"]

    wait_for(is_so, f"{name} to be {state} on {on}", 45)
    return lab.services()[name]


SMALL = ethernet_frame(EXPERIMENT, b"small".ljust(46))
KINDS = [SMALL, tagged(SMALL, 77), ethernet_frame(EXPERIMENT, b"full".ljust(1500))]


def lost(lab, frames, hosts=("h1", "h2")):
    """Those that do not arrive intact, one way or the other, in three tries."""
    missing = set()
    with lab.tap(hosts[0]) as one, lab.tap(hosts[1]) as other:
        for sender, receiver in (one, other), (other, one):
            awaited = set(frames)
            for _ in range(3):
                for frame in awaited:
                    sender.send(frame)
                while awaited and (frame := receiver.receive(0.3)):
                    awaited.discard(frame)
            missing |= awaited
    return [frame for frame in frames if frame in missing]
