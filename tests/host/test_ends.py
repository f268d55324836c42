"""Each kind of end under the real controller, with neighbours on its ports, and real frames."""

from contextlib import ExitStack
from copy import deepcopy

import pytest

from pwe3app.forwarding.lane import Lane
from pwe3app.lab.errors import wait_for
from pwe3app.lab.traffic import ping
from pwe3app.model.service import ServiceSpec
from tests.forwarding.end_reference import frames_at, owed, own_frame, pseudowire, split
from tests.host.support import call
from tests.support import ROOT

pytestmark = pytest.mark.kernel

NEXT_HOP = "02:00:00:00:00:99"
HAND_OFF = {"at": "pe2:4", "pseudowire": {"label_in": 777, "label_out": 888, "next_hop": NEXT_HOP}}
EDGE = ["adapt ethernet in mpls", "adapt ethernet in qinq"]
CONVERT = ["convert qinq to mpls", "convert mpls to qinq"]


def between(a, z, **fields):
    ends = {"a": {"at": "h1", **a}, "z": {"at": "h2", **z}}
    return ends | {"objective": "cost", "protect": "link"} | fields


SERVICES = {
    "native": between({"vlan": "untagged"}, {"vlan": 10}),
    "trunk": between({"vlan": "96-127,300"}, {"vlan": "96-127,300"}, bandwidth_mbps=100),
    "tenant1": between({"vlan": 7, "inner_vlan": 20}, {"vlan": "untagged"}),
    "tenant2": between({"vlan": 7, "inner_vlan": 21}, {"vlan": 8, "inner_vlan": 20}),
    "neighbour": between({"vlan": 8}, {"vlan": 7}),
    "abroad": between({"vlan": 6}, HAND_OFF),
}
TWO_WAYS = {
    "switches": {
        "pe1": {"dpid": 1, "functions": EDGE},
        "pe2": {"dpid": 2, "functions": [*EDGE, "pass mpls", *CONVERT]},
    },
    "hosts": {"h1": {}, "h2": {}},
    "links": [
        {"ends": ["h1", "pe1:1"]},
        {"ends": ["h2", "pe2:1"]},
        {"ends": ["pe1:2", "pe2:2"], "name": "labels", "protocols": ["mpls"]},
        {"ends": ["pe1:3", "pe2:3"], "name": "tags", "protocols": ["qinq"], "cost": 5},
    ],
    "services": SERVICES,
}


def faults(lab):
    """Sends each port all kinds of frame. Each must come out as its service owes it, or nowhere."""
    specs = [ServiceSpec(**fields) for fields in SERVICES.values()]
    ways = [way for spec in specs for way in (spec.ends, spec.ends[::-1])]
    sent = {(a.at, frame) for a, _ in ways for frame in frames_at(a.selection)}
    allowed, due = set(), set()
    for a, z in ways:
        for frame in (frame for at, frame in sent if at == a.at):
            if leaving := owed(Lane((), True, a.selection, z.selection), frame):
                allowed.add((z.at, leaving))
                # On the kernel datapath, a frame with more tags is the subject of a warning.
                if len(split(frame)[1]) <= max(len(a.selection.delimiters), 1):
                    due.add((z.at, leaving))

    heard = set()
    with ExitStack() as stack:
        taps = {at: stack.enter_context(lab.tap(at)) for at in ("h1", "h2", "pe2:4")}
        for at, frame in sorted(sent):
            taps[at].send(frame)
        for at, tap in taps.items():
            while frame := tap.receive(2 if any(x[0] == at for x in due - heard) else 0.2):
                heard.add((at, frame))
    assert len(due) > 2 * len(ways)
    lost, stray = due - heard, heard - allowed
    return [(at, frame[:40].hex(), (at, frame) in lost) for at, frame in lost | stray]


@pytest.mark.parametrize("transport", ["dedicated", "shared"])
def test_each_end_gets_its_own_frames_and_none_of_its_neighbours(open_lab, transport):
    network = deepcopy(TWO_WAYS)
    if transport == "shared":
        # A transport starts with labels, so two more switches put those under tags.
        network["switches"] |= {x: {"functions": ["adapt mpls in qinq"]} for x in ("m1", "m2")}
        network["links"][-1]["ends"] = ["m1", "m2"]
        network["links"] += [{"ends": ["pe1:3", "m1"]}, {"ends": ["m2", "pe2:3"]}]
        for service in network["services"].values():
            service["transport"] = transport
    lab = open_lab(network)
    lab.wait_for_state("up")
    assert {bool(x["transport_id"]) for x in lab.services().values()} == {transport == "shared"}
    assert faults(lab) == []
    assert {
        name: call(lab, "GET", f"services/{name}/trace", expect=200)["reason"] for name in SERVICES
    } == dict.fromkeys(SERVICES)

    lab.cut("labels")
    lab.wait_for_state("degraded")

    assert all("tags" in each["forward"]["links"] for each in lab.services().values())
    assert faults(lab) == []


def behind_linux(lab):
    """Makes an MPLS router of one host, and of the next a pseudowire's far end with ``tc``."""
    cables = lab.cabling.cables
    near, far = (cables[link].plug_at("router").interface for link in ("hand-off", "carrier"))
    core, access = (cables[link].plug_at("edge").interface for link in ("carrier", "access"))
    to_router = "vlan push_eth dst_mac 02:00:00:00:00:01 src_mac 02:00:00:00:00:02"
    commands = {
        "router": [
            "modprobe mpls_router",
            f"sysctl net.mpls.platform_labels=1000 net.mpls.conf.{{{near},{far}}}.input=1",
            f"ip link set {near} address {NEXT_HOP}",
            f"ip link set {far} address 02:00:00:00:00:01",
            f"ip neighbour add 192.0.2.1 lladdr 02:50:33:00:00:08 dev {near}",
            f"ip neighbour add 192.0.2.2 lladdr 02:00:00:00:00:02 dev {far}",
            f"ip -f mpls route add 888 as 500 via inet 192.0.2.2 dev {far}",
            f"ip -f mpls route add 501 as 777 via inet 192.0.2.1 dev {near}",
        ],
        "edge": [
            f"tc qdisc add dev {core} ingress",
            f"tc qdisc add dev {access} ingress",
            f"tc filter add dev {core} ingress protocol mpls_uc flower mpls_label 500 mpls_bos 1"
            " action vlan pop_eth action mpls pop protocol teb"
            f" action mirred egress redirect dev {access}",
            f"tc filter add dev {access} ingress matchall action mpls mac_push label 501"
            f" action {to_router} action mirred egress redirect dev {core}",
        ],
    }
    for host, lines in commands.items():
        script = "\n".join(["ip link delete br0", *lines])  # The lab joins a host's links in that.
        _, errors, status = lab.node(host).pexec(["bash", "-ec", script])
        assert status == 0, errors


@pytest.mark.kernel(only=True)
@pytest.mark.quick
def test_a_hand_off_is_understood_by_linux(open_lab):
    links = {
        "hand-off": ["pe:4", "router"],
        "carrier": ["router", "edge"],
        "access": ["edge", "h2"],
    }
    lab = open_lab(
        {
            "switches": {"pe": {"dpid": 1, "functions": ["adapt ethernet in mpls"]}},
            "hosts": {name: {} for name in ("h1", "router", "edge", "h2")},
            "links": [
                {"ends": ["h1", "pe:1"]},
                *({"name": k, "ends": v} for k, v in links.items()),
            ],
            "services": {
                "abroad": {"a": {"at": "h1", "vlan": "untagged"}, "z": HAND_OFF | {"at": "pe:4"}}
            },
        }
    )
    behind_linux(lab)
    lab.wait_for_state("up")

    assert ping(lab, "h1", "h2", 1500) is None

    frame = own_frame(ServiceSpec(a="h1", z="h2").ends[0].selection).ljust(60, b".")
    with lab.tap("h1") as customer, lab.tap_link("hand-off", "router") as router:
        for label, bottom in (776, True), (888, True), (777, False):
            router.send(pseudowire(frame + b"stray", label, bottom=bottom))
        router.send(under_null(pseudowire(frame + b"stray", 776), 0))
        router.send(pseudowire(frame, 777))
        router.send(under_null(pseudowire(frame, 777), 0))
        heard = []
        wait_for(lambda: heard.extend(customer.frames(0.1)) or heard.count(frame) == 2, "both")
    assert [each for each in heard if b"stray" in each] == []


def under_null(frame, label):
    return frame[:14] + (label << 12 | 64).to_bytes(4) + frame[14:]


def test_a_hand_off_at_the_border_of_a_summarised_domain(open_lab, tmp_path):
    folder = ROOT / "topologies"
    text = (folder / "transit.yaml").read_text().replace("[transit/", f"[{folder}/transit/")
    (file := tmp_path / "transit.yaml").write_text(text)
    lab = open_lab(file)
    lab.wait_for_state("up")
    call(lab, "DELETE", "services/local", expect=204)
    ends = {"a": {"at": "h1", "vlan": "untagged"}, "z": HAND_OFF | {"at": "w2:3"}}
    assert call(lab, "PUT", "services/abroad", ends, expect=201)["state"] == "up"
    a, z = (end.selection for end in ServiceSpec(**ends).ends)

    with lab.tap("h1") as customer, lab.tap("w2:3") as border:
        for near, far, lane in (
            (customer, border, Lane((), True, a, z)),
            (border, customer, Lane((), True, z, a)),
        ):
            near.send(frame := own_frame(lane.entry).ljust(80, b"."))
            payload = owed(lane, frame)[-40:]
            wait_for(lambda: any(x.endswith(payload) for x in far.frames(0.1)), "the frame")  # noqa: B023
        for null in 0, 2:
            border.send(under_null(frame, null))
            wait_for(lambda: owed(lane, frame) in customer.frames(0.1), f"it under label {null}")
    flows = call(lab, "GET", "services/abroad/flows", expect=200)["flows"]
    assert sum("resubmit" in str(each["actions"]) for each in flows) == 2
