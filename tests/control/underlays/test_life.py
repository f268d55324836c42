"""Services across an underlay, as it and its members fail and change."""

import pytest

from pwe3app.control.errors import Conflict, Infeasible, Invalid
from pwe3app.control.services import protection
from pwe3app.control.switches.mismatches import switch_mismatches
from pwe3app.forwarding.rules import Port
from pwe3app.model.reader import load_network
from pwe3app.model.underlay import tunnel_port
from tests.control.peers.federation import Federation
from tests.control.peers.networks import across, four_domains
from tests.control.world import World
from tests.forwarding.pipeline import frame_of

EDGE = ["adapt ethernet in ip", "adapt ethernet in mpls"]


def sites(count=3, line=False, relaying=False, **more):
    names = [f"pe{n}" for n in range(1, count + 1)]
    functions = EDGE + ["pass ip"] * relaying
    members = {f"{name}:20": f"192.0.2.{n}" for n, name in enumerate(names, 1)}
    return {
        "switches": {x: {"dpid": n, "functions": functions} for n, x in enumerate(names, 1)},
        "links": [{"name": "line", "ends": ["pe1:2", "pe2:2"]}] * line,
        "underlays": {"wan": {"members": members, **more}},
    }


def world_of(source):
    world = World(source, connect=False)
    for name, box in world.boxes.items():
        box.ports[1] = True
        world.connect(name)
    world.settle()
    return world


def between(one, other, vlan=10, **fields):
    return {"a": {"at": f"{one}:1", "vlan": vlan}, "z": {"at": f"{other}:1", "vlan": vlan}} | fields


def pair_ports(world, one, other):
    return world.network.pair_link("wan", one, other).ends


def standing(world, *names):
    return [(world.status(name).state, world.works(name)) for name in names]


@pytest.mark.parametrize(
    ("harm", "expected", "cause"),
    [
        (lambda frame: None, ("down", False), "link wan:pe1--pe2 is down"),
        (lambda frame: (frame[:1464] == frame and frame) or None, ("degraded", True), "full-size"),
    ],
)
def test_one_pair_ails_and_the_others_stay_up(harm, expected, cause):
    world = world_of(sites())
    world.put("hit", **between("pe1", "pe2"))
    world.put("other", **between("pe1", "pe3", 11))

    world.filters |= dict.fromkeys(pair_ports(world, "pe1", "pe2"), harm)
    world.run(12)
    assert standing(world, "hit", "other") == [expected, ("up", True)]
    assert cause in world.status("hit").reason

    world.filters.clear()
    world.run(40)
    assert standing(world, "hit", "other") == [("up", True)] * 2


@pytest.mark.parametrize("most", [0, 1464])
def test_a_service_goes_by_way_of_a_third_member(most):
    world = world_of(sites(relaying=True))
    world.put("blue", **between("pe1", "pe2"))

    ports = pair_ports(world, "pe1", "pe2")
    world.filters |= dict.fromkeys(ports, lambda frame: frame if len(frame) <= most else None)
    world.run(12)

    assert (world.via("blue"), standing(world, "blue")) == (["pe1", "pe3", "pe2"], [("up", True)])


def test_a_frame_is_taken_only_from_the_expected_member_with_its_key():
    world = world_of(sites())
    world.put("blue", **between("pe1", "pe2"))
    port = tunnel_port(world.core.services["blue"].active.circuit.lanes[0].keyed_ports(1)[0])
    stranger = world.network.underlays["wan"].members["pe3"]

    arrivals = port, port._replace(remote=stranger), port._replace(key=port.key + 7)
    delivered = [world.receive("pe2", each.number, frame_of(0x0800, 10)) for each in arrivals]

    assert [len(each) for each in delivered] == [1, 0, 0]


def test_probes_grow_with_the_members_and_with_the_pairs_in_use():
    world = world_of(sites(30))

    def probed():
        world.settle()
        return sum(bool(link.legs) for link in world.core.topology.links)

    assert probed() == 30
    world.put("blue", **between("pe1", "pe15"))
    assert probed() == 31
    world.call(world.core.requests.delete("blue"))
    assert probed() == 30


@pytest.mark.parametrize("fields", [{"protect": "link"}, {"fast_reroute": True}])
def test_the_underlay_stands_by_for_a_cable(fields):
    world = world_of(sites(line=True))
    world.put("blue", **between("pe1", "pe2", **fields))
    assert standing(world, "blue") == [("up", True)]

    world.set_link("line", False)
    world.settle()

    assert standing(world, "blue") == [("degraded", True)]
    bare = protection.unprotected(world.core.topology, world.core.services["blue"])
    assert set(bare) == ({"wan:pe1--pe2"} if "fast_reroute" in fields else set())


@pytest.mark.parametrize("name", ["wan", "wan:pe2"])
def test_a_drain_takes_services_off_it(name):
    world = world_of(sites(line=True, cost=0.5))
    world.put("blue", **between("pe1", "pe2", objective="cost"))
    assert "wan:pe1--pe2" in world.core.services["blue"].active.circuit.route.link_names

    assert world.call(world.core.requests.drain(name)) == []
    assert world.core.services["blue"].active.circuit.route.link_names == {"line"}


def test_its_capacity_holds_for_each_member():
    world = world_of(sites(4, capacity_mbps=100))
    world.put("one", **between("pe1", "pe2", bandwidth_mbps=60))
    world.put("apart", **between("pe3", "pe4", bandwidth_mbps=30))

    with pytest.raises(Infeasible, match=r"bandwidth.*wan:pe1"):
        world.put("more", **between("pe1", "pe3", 11, bandwidth_mbps=60))


def test_services_share_a_transport_across_it():
    world = world_of(sites())
    for vlan in 10, 11:
        world.put(f"v{vlan}", **between("pe1", "pe2", vlan, transport="shared"))

    assert {each.rides for each in world.core.services} == {1}
    assert standing(world, "v10", "v11") == [("up", True)] * 2


def test_a_missing_tunnel_port_is_told_and_its_return_is_used():
    world = world_of(sites())
    world.put("blue", **between("pe1", "pe2"))
    topology = world.core.topology

    world.core.port_changed(Port(2, 20), None, world.now)
    world.settle()
    assert world.status("blue").state == "down"
    assert "no tunnel port 20" in switch_mismatches(topology, topology.network.switches["pe2"])[0]

    world.core.port_changed(Port(2, 20), True, world.now)
    world.settle()
    assert standing(world, "blue") == [("up", True)]


def test_a_new_address_moves_the_services():
    world, source = world_of(sites()), sites()
    world.put("blue", **between("pe1", "pe2"))
    source["underlays"]["wan"]["members"]["pe2:20"] = "192.0.2.77"

    world.build(network := load_network(source))
    world.call(world.core.reload(network))
    world.settle()

    assert standing(world, "blue") == [("up", True)]


@pytest.mark.parametrize(
    ("device", "kind", "cause"),
    [
        ({"remote": "203.0.113.9", "vni": 42}, Conflict, "VNI 42 from 203.0.113.9 on port pe2:20"),
        ({"remote": "192.0.2.3", "vni": 7}, Invalid, "is switch 'pe3', whose VNIs we give out"),
        ({"remote": "2001:db8::9", "vni": 7}, Invalid, "is no IPv4 address"),
    ],
)
def test_a_vxlan_end_that_cannot_be_had(device, kind, cause):
    world = world_of(sites())
    first = {"at": "pe2:20", "vxlan": {"remote": "203.0.113.9", "vni": 42}}
    world.put("cloud", a={"at": "pe2:1", "vlan": 10}, z=first)
    assert standing(world, "cloud") == [("up", True)]

    with pytest.raises(kind, match=cause):
        world.put("second", a={"at": "pe2:1", "vlan": 11}, z={"at": "pe2:20", "vxlan": device})


def test_a_peers_segment_crosses_its_underlay():
    source = four_domains()
    source["links"] = [x for x in source["links"] if x.get("name") not in ("n-short", "n-a", "ws")]
    source["underlays"] = {"core": {"members": {"n1:9": "192.0.2.1", "n3:9": "192.0.2.3"}}}
    for name in "n1", "n3":
        source["switches"][name]["functions"] = ["adapt mpls in ip"]
    federation = Federation(source)

    federation["west"].put("blue", **across())

    assert (federation["west"].status("blue"), federation.works("blue")) == (("up", None), True)
    assert not any("192.0.2" in text or "core" in text for _, text in federation.answers)


def test_a_pair_can_be_avoided():
    world = world_of(sites(relaying=True))
    world.put("blue", **between("pe1", "pe2", avoid=["wan:pe1--pe2"]))

    assert standing(world, "blue") == [("up", True)]
    assert world.via("blue") == ["pe1", "pe3", "pe2"]


CLOUD = {"at": "pe2:20", "vxlan": {"remote": "203.0.113.9", "vni": 42}}


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"avoid": ["wan:pe2--pe1"]}, "did you mean 'wan:pe1--pe2'"),
        ({"via": ["wan:pe1--pe2"]}, "a pair can only be avoided, so name a member's link"),
        ({"z": CLOUD, "avoid": ["wan:pe2"]}, "in underlay 'wan', so the service cannot avoid"),
        ({"z": CLOUD, "mtu": 1551}, "leaves an MTU of 1550, not 1551"),
    ],
)
def test_what_an_underlay_rules_out(fields, cause):
    with pytest.raises(Invalid, match=cause):
        world_of(sites(mtu=1600)).put("blue", **between("pe1", "pe2") | fields)


def test_a_path_leaves_room_for_the_vxlan_end_on_the_same_port():
    source = sites(line=True, relaying=True, capacity_mbps=100)
    source["links"][0]["cost"] = 50
    world = world_of(source)
    z = {"at": "pe2:20", "vxlan": {"remote": "203.0.113.9", "vni": 42}}
    fields = {"a": {"at": "pe1:1", "vlan": 10}, "z": z, "objective": "cost", "bandwidth_mbps": 60}

    world.put("cloud", **fields)

    assert standing(world, "cloud") == [("up", True)]
    with pytest.raises(Infeasible, match="link 'wan:pe1--pe2' has 40 Mbps free"):
        world.put("cloud", **fields, avoid=["line"])
    spec = world.core.services["cloud"].spec.model_copy(update={"protect": "link"})
    assert len(world.call(world.core.previewer.preview("cloud", spec)).routes) == 1
