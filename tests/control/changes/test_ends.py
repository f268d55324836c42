"""Who may share a port, and the life of services with the rarer kinds of end."""

from itertools import permutations, product

import pytest

from pwe3app.control.errors import Conflict, Infeasible, Invalid
from pwe3app.control.stepping import times
from pwe3app.forwarding.rules import cookie_of
from pwe3app.model.errors import InvalidNetwork
from pwe3app.model.reader import load_network
from pwe3app.model.service import ServiceSpec
from tests.control.detours.test_at_random import cut_unheard
from tests.control.networks import BRIDGE, FAR, LSR, on_vlan, three_ways
from tests.control.upkeep.test_policy import carrying_throughout, set_links
from tests.control.world import World
from tests.forwarding.pipeline import KERNEL, Make, Op


def hand_off(label_in=777, label_out=888):
    agreed = {"label_in": label_in, "label_out": label_out, "next_hop": "02:00:00:00:00:99"}
    return {"pseudowire": agreed}


ENDS = {
    "port": {},
    "untagged": {"vlan": "untagged"},
    "7": {"vlan": 7},
    "8": {"vlan": 8},
    "5-7": {"vlan": "5-7"},
    "8-9,30": {"vlan": "8-9,30"},
    "7.20": {"vlan": 7, "inner_vlan": 20},
    "7.21": {"vlan": 7, "inner_vlan": 21},
    "777>888": hand_off(),
    "778>889": hand_off(778, 889),
    "779>888": hand_off(779, 888),
}
CLASHES = [
    {"7", "5-7"},
    {"8", "8-9,30"},
    {"777>888", "779>888"},
    *map(set, product(["7", "5-7"], ["7.20", "7.21"])),
    *({"untagged", each} for each in ENDS if ">" in each),
]


def service(a, z=None, far_port=20, **fields):
    """A set of VLANs needs the same at the far end. By default, any other end gets a whole port."""
    z = z or (a if "-" in a else "port")
    ends = {"a": {"at": "pe1:20", **ENDS[a]}, "z": {"at": f"pe2:{far_port}", **ENDS[z]}}
    return ends | {"objective": "cost"} | fields


def test_one_check_decides_who_may_share_a_port_in_the_file_and_in_the_controller(world):
    for first, second in product(ENDS, repeat=2):
        may_be_ip = "-" not in second and ">" not in second
        holder = service(first)
        other = service(second, far_port=21, protocol="ip" if may_be_ip else None)
        file = three_ways(services={"holder": holder, "other": other})
        world.put("holder", **holder)

        if first == second or "port" in (first, second) or {first, second} in CLASHES:
            with pytest.raises(Conflict, match="port pe1:20 is taken by service 'holder'"):
                world.put("other", **other)
            with pytest.raises(InvalidNetwork, match="already used by service 'holder'"):
                load_network(file)
        else:
            world.put("other", **other)
            assert world.works("other"), (first, second)
            assert load_network(file).services.keys() == {"holder", "other"}
            world.call(world.core.requests.delete("other"))
        assert world.works("holder"), (first, second)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        (service("5-7", "7"), "a: a set of VLANs keeps its tags.*'5-7'"),
        (service("port", "5-7"), "z: a set of VLANs keeps its tags"),
        (service("5-7", protocol="ip"), "a set of VLANs needs an ethernet service"),
        (service("7", "777>888", protocol="ip"), "z: a hand-off needs an ethernet service"),
    ],
)
def test_ends_that_cannot_be_joined(world, fields, cause):
    with pytest.raises(Invalid, match=cause):
        world.put("blue", **fields)


@pytest.mark.parametrize(
    "ends", [("untagged", "7"), ("5-7", "5-7"), ("7.20", "8"), ("port", "7.21")]
)
def test_each_kind_keeps_its_traffic_through_failovers_and_a_restart(ends):
    world = World(three_ways(capacity_mbps=100))
    empty = world.tables()
    world.put("blue", **service(*ends, protect="link", bandwidth_mbps=10))

    for link, route in (None, LSR), ("lsr1", BRIDGE), ("bridge2", FAR):
        set_links(world, False, *filter(None, [link]))
        assert (world.via("blue"), world.works("blue")) == (route, True)
        traces = world.call(world.core.tracer.trace(world.core.services["blue"]))
        assert [each.reason for each in traces] == [None, None]
    tables = world.tables()
    world.restart()
    assert (world.tables(), world.works("blue")) == (tables, True)

    world.call(world.core.requests.delete("blue"))
    assert world.tables() == empty


def test_a_hand_off_keeps_its_labels_whatever_the_path(world):
    network = three_ways()
    network["switches"]["pe2"]["functions"] = ["pass mpls", "adapt mpls in vlan"]
    network["switches"]["pe1"]["functions"] = ["adapt ethernet in mpls"]
    network["switches"]["lsr"]["functions"] += ["adapt mpls in vlan"]
    network["links"].append({"ends": ["lsr:3", "bridge:3"], "name": "across"})
    world = World(network)
    world.put("blue", **service("7", "777>888"))
    assert (world.via("blue"), world.works("blue")) == (LSR, True)

    set_links(world, False, "lsr2")

    assert (world.via("blue"), world.works("blue")) == (["pe1", "lsr", "bridge", "pe2"], True)
    last = world.core.services["blue"].active.circuit.route.forward.steps[-1]
    assert (last.node, last.stack) == ("pe2", ("ethernet", "mpls"))


@pytest.mark.parametrize(("before", "after"), list(permutations(["port", "7", "7.20", "5-7"], 2)))
def test_changing_the_kind_of_an_end_loses_no_frame_that_belongs_to_both(world, before, after):
    world.put("blue", **service(before, before))
    both = ServiceSpec(**service("7.20", "7.20"))

    def check():
        assert world.carries(both)

    world.after_each_step = check
    world.put("blue", **service(after, after, avoid=["lsr"]))
    assert world.via("blue") == BRIDGE


def test_services_inside_one_outer_vlan_come_and_go_without_disturbing_each_other(world):
    empty = world.tables()
    world.put("first", **service("7.20", "7.20"))
    world.put("second", **service("7.21", "7.21"))
    carrying_throughout(world, "second")

    world.put("first", **service("7.20", "7.20", avoid=["lsr"]))
    world.call(world.core.requests.delete("first"))
    world.restart()

    world.after_each_step = lambda: None
    world.call(world.core.requests.delete("second"))
    assert world.tables() == empty


def on_switches_of(make, but=(), **options):
    network = three_ways(**options)
    switch = network["switches"]["pe2"]
    switch["functions"] = [*switch["functions"], "pass mpls"]
    world = World(network, connect=False)
    for name, box in world.boxes.items():
        box.make = box.make if name in but else make
        world.connect(name)
    world.settle()
    return world


def test_an_end_that_a_datapath_cannot_serve_is_refused_with_that_cause():
    world = on_switches_of(Make(ignores=frozenset([Op.POP_MPLS])))
    with pytest.raises(Infeasible, match="switch pe1 cannot find the inner one of two tags"):
        world.put("blue", **service("7.20", "8"))


def test_an_end_with_two_tags_is_refused_on_a_standard_switch():
    network = three_ways()
    network["switches"]["pe2"]["profile"] = "openflow13"
    with pytest.raises(Invalid, match=r"z: .*switch pe2 has profile openflow13"):
        World(network).put("blue", **service("8", "7.20"))


def test_on_the_kernel_datapath_a_hand_off_says_which_tagged_frames_it_loses():
    world = on_switches_of(KERNEL)
    world.put("blue", **service("port", "777>888"))
    state, reason = world.status("blue")
    assert (state, world.works("blue")) == ("degraded", True)
    assert "add_mpls false" in reason

    world.put("blue", **service("7", "777>888"))
    assert (world.status("blue").state, world.works("blue")) == ("up", True)


@pytest.mark.parametrize("more", [{}, {"protect": "link"}, {"fast_reroute": True}], ids=str)
def test_a_hand_off_that_loses_tagged_frames_on_every_path_is_protected_and_left_alone(more):
    world = on_switches_of(KERNEL)
    world.put("blue", **service("port", "777>888"), **more)
    world.settle()
    blue = world.core.services["blue"]
    world.writes.clear()

    world.run(2 * times.SHUN)
    world.restart()

    assert not [change for _, change in world.writes if is_for_blue(change)]
    assert len(blue.in_use) == 1 + ("protect" in more)
    with cut_unheard(world, ["lsr2"]):
        assert world.works("blue") == ("fast_reroute" in more)


def test_a_hand_off_is_opened_by_a_switch_that_can_wrap_tagged_frames_if_there_is_one():
    world = on_switches_of(KERNEL, but=["pe2"])
    world.put("blue", **service("port", "777>888"))

    assert (world.via("blue"), world.status("blue").state) == (FAR, "up")
    assert not [each for switch, each in world.writes if switch == "lsr" and is_for_blue(each)]


def is_for_blue(change):
    return getattr(change.new or change.old, "cookie", None) == cookie_of("blue")


def test_a_hand_off_would_rather_lose_tagged_frames_than_all():
    world = on_switches_of(KERNEL, but=["pe2"], probe=False)
    world.lossy |= {("pe2", 4), ("far2", 2)}
    world.put("blue", **service("port", "777>888"))
    world.run(8)

    assert (world.via("blue"), world.status("blue").state) == (LSR, "degraded")
    assert world.works("blue")


def test_a_hand_off_does_not_go_back_and_forth_between_a_shared_path_and_a_lossy_one():
    world = on_switches_of(KERNEL, but=["pe2"], without=["bridge1", "bridge2"])
    world.boxes["lsr"].answers_trials = False  # So no check finds out that it is lossy.
    world.restart()
    world.run(5)
    world.put("red", **on_vlan(5, via=["far1"], pinned=True))
    world.put("blue", **service("port", "777>888"), diverse_from=["red"])
    world.writes.clear()
    world.run(10)

    assert world.via("blue") == FAR
    assert "shares" in world.status("blue").reason
    assert not [change for _, change in world.writes if is_for_blue(change)]
