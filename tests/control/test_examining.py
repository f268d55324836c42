"""The controller believes frames: it asks each switch, and compiles and plans by the answer."""

import os
import re

import pytest

from pwe3app.api.shapes.views import preview_view, service_view, topology_view
from pwe3app.cli.remote import service_text
from pwe3app.control.errors import Infeasible
from pwe3app.control.stepping import commands, times
from pwe3app.forwarding.abilities.ability import Ability
from pwe3app.forwarding.rules import CONTROLLER, Op
from pwe3app.model.files.writer import network_to_mapping
from pwe3app.model.numbering import with_dpids_and_ports
from pwe3app.model.reader import load_network
from pwe3app.model.service import ServiceSpec
from pwe3app.openflow.codec import ACTION_TYPES
from tests.control.networks import BLUE, BRIDGE, FAR, LSR, on_vlan, sixty_paths, three_ways
from tests.control.world import World
from tests.forwarding.pipeline import (
    KERNEL,
    KERNEL_WITHOUT_ADD_MPLS,
    SEES_TWO_TAGS,
    USERSPACE,
    Make,
    frame_of,
)
from tests.lab.random_networks import random_network
from tests.support import ROOT

UNTAGGED, TAGGED = frame_of(0x0800), frame_of(0x0800, 0xA005)
QINQ = UNTAGGED[:12] + bytes.fromhex("88a8 0004 8100 0005") + UNTAGGED[12:]


def world_of(source, default=USERSPACE, **makes):
    world = World(source, connect=False)
    for name, box in world.boxes.items():
        box.make = makes.get(name, default)
        world.connect(name)
    world.settle()
    return world


def without(*ops):
    return Make(ignores=frozenset(ops))


def crosses(world, name, frame):
    a, z = (world.place_of(end)[:2] for end in world.core.services[name].spec.ends)
    return all(world.receive(*one, frame) == [(*other, frame)] for one, other in [(a, z), (z, a)])


def shown(world, name):
    return service_view(world.core, world.core.services[name])


def switch_shown(world, name):
    return next(each for each in topology_view(world.core)["switches"] if each["name"] == name)


def change_makes(world, make, name, *frames):
    """Until the controller has caught up, the frames cross after every write to a switch."""

    def check():
        if world.writes:
            assert all(crosses(world, name, frame) for frame in frames)
            world.writes.clear()

    for box in world.boxes.values():
        box.make = make
    world.after_each_step = check
    world.run(times.EXAMINE + 3)
    world.after_each_step = lambda: None


@pytest.mark.parametrize("example", ["three-domains", "metro", "loop", "objectives"])
def test_the_examples_carry_frames_on_the_kernel_datapath(example):
    world = World(ROOT / f"topologies/{example}.yaml", connect=False)
    for name, box in world.boxes.items():
        box.make = KERNEL
        box.ports[9] = True
        world.connect(name)
    world.settle()

    for name in world.network.services:
        assert world.status(name).state == "up"
        assert world.works(name)


def test_a_whole_port_carries_tagged_frames_and_the_remedy_brings_the_rest():
    world = world_of(three_ways(services={"blue": BLUE}), KERNEL)
    assert world.via("blue") == LSR
    assert crosses(world, "blue", TAGGED)
    assert not crosses(world, "blue", QINQ)
    first, second = shown(world, "blue")["warnings"]
    assert ("Switch pe1" in first, "Switch pe2" in second) == (True, True)
    assert "802.1ad" in first
    assert "add_mpls false" in first
    assert switch_shown(world, "pe1")["tests"]["worked_round"] == [
        Ability.LABEL_PAST_TAG,
        Ability.WRAP_TAGGED,
    ]
    assert switch_shown(world, "pe1")["mismatches"] == []

    change_makes(world, KERNEL_WITHOUT_ADD_MPLS, "blue", UNTAGGED, TAGGED)

    assert (world.status("blue").state, shown(world, "blue")["warnings"]) == ("up", [])
    assert crosses(world, "blue", QINQ)


@pytest.mark.parametrize("pinned", [False, True])
def test_a_switch_that_gets_worse_has_its_services_moved_without_further_loss(pinned):
    world = world_of(three_ways(services={"blue": BLUE | {"pinned": pinned, "protect": "link"}}))

    change_makes(world, KERNEL, "blue", UNTAGGED)

    assert world.status("blue").state == "up"
    assert crosses(world, "blue", TAGGED)
    assert world.via("blue") == LSR or not pinned


def test_a_preview_and_the_terminal_show_the_warnings():
    world = world_of(three_ways(services={"blue": on_vlan(7), "red": on_vlan(8)}), KERNEL)
    blue, red = shown(world, "blue"), shown(world, "red")
    preview = world.call(world.core.previewer.preview("green", ServiceSpec(**on_vlan(9))))
    planned = preview_view(preview, picture=False)

    assert planned["warnings"] == blue["warnings"] != []
    assert planned["forward"] == blue["forward"]
    warning = f"Warning: {blue['warnings'][0]}"
    assert warning in service_text.preview(planned)
    assert warning in service_text.service(blue)
    listed = list(service_text.services({"services": [blue, red]}))
    assert listed[1].endswith("2 warnings")
    assert listed[3:] == [f"Warning for blue, red: {text}" for text in blue["warnings"]]


def test_the_wire_stays_plain_in_the_direction_whose_first_switch_can():
    world = world_of(three_ways(services={"blue": BLUE}), pe2=KERNEL)
    answer = shown(world, "blue")

    clearing = {
        way: [step["node"] for step in answer[way]["steps"] if step.get("clears_tags")]
        for way in ("forward", "reverse")
    }
    assert clearing == {"forward": [], "reverse": ["pe2"]}
    assert world.receive("pe1", 1, QINQ) == [("pe2", 1, QINQ)]
    assert len(answer["warnings"]) == 1


def test_a_restart_rewrites_none_of_the_rules_that_go_round_a_fault():
    world = world_of(three_ways(services={"blue": on_vlan(7)}), KERNEL)
    tables = world.tables()

    world.crash()
    assert len(shown(world, "blue")["warnings"]) == 2
    world.writes.clear()
    world.restart()

    cookie = world.core.services["blue"].cookie
    assert [each for _, each in world.writes if (each.old or each.new).cookie == cookie] == []
    assert world.tables().keys() == tables.keys()
    assert world.status("blue").state == "up"


@pytest.mark.parametrize(
    ("makes", "route"),
    [
        ({"lsr": without(Op.SET_LABEL)}, BRIDGE),
        ({"pe1": without(Op.ENCAP_ETHERNET)}, BRIDGE),
        ({"pe2": without(Op.DECAP_MPLS), "bridge": without(Op.SET_VLAN)}, FAR),
        ({"pe1": KERNEL, "pe2": without(Op.RESTORE_TAG)}, BRIDGE),
        ({"far1": without(Op.PUSH_VLAN), "lsr": without(Op.PUSH_MPLS)}, LSR),
    ],
)
def test_a_form_that_fails_with_no_way_round_is_planned_round(makes, route):
    world = world_of(three_ways(services={"blue": BLUE}), **makes)

    assert (world.status("blue").state, world.via("blue")) == ("up", route)
    assert crosses(world, "blue", UNTAGGED)
    assert crosses(world, "blue", TAGGED)


def test_pass_ethernet_on_a_switch_that_cannot_push_a_tag_is_named():
    world = world_of(three_ways(without=["lsr1", "bridge1"]), pe1=without(Op.PUSH_VLAN))

    assert (
        "'pass ethernet' needs the switch to push an 802.1Q tag, and with a test frame it did not"
        in switch_shown(world, "pe1")["mismatches"]
    )
    with pytest.raises(Infeasible, match=r"switch pe1 cannot push an 802\.1Q tag, and no path"):
        world.put("blue", **BLUE)


def test_pass_ethernet_on_a_switch_that_reports_no_push_is_named():
    world = world_of(three_ways())
    facts = commands.SwitchFacts({}, actions=frozenset(Op) - {Op.PUSH_VLAN})
    world.core.switch_connected(world.boxes["far1"].dpid, facts, world.now)

    named = "'pass ethernet' needs push_vlan, which the switch does not report"
    assert named in switch_shown(world, "far1")["mismatches"]


def test_a_service_is_down_while_its_only_switch_fails_and_comes_back_by_itself():
    world = world_of(three_ways(without=["bridge1", "far-a"], services={"blue": BLUE}))

    world.boxes["lsr"].make = without(Op.SET_LABEL)
    world.run(times.EXAMINE + 3)
    state, reason = world.status("blue")
    assert state == "down"
    assert reason.startswith("switch lsr cannot rewrite a label")

    world.boxes["lsr"].make = USERSPACE
    world.run(times.EXAMINE + 3)
    assert world.status("blue").state == "up"
    assert world.works("blue")


def test_a_switch_that_answers_nothing_is_taken_at_the_files_word():
    world = World(three_ways(services={"blue": BLUE}), connect=False)
    for name, box in world.boxes.items():
        box.description, box.answers_trials = "Another make", False
        world.connect(name)
    world.run(5)

    assert (world.status("blue").state, world.via("blue")) == ("up", LSR)
    assert switch_shown(world, "pe1")["tests"] is None


def test_frames_that_are_lost_now_and_then_move_nothing():
    world = world_of(three_ways(services={"blue": BLUE}), KERNEL)
    found, circuit = world.core.topology.found, world.core.services["blue"].active
    receive = world.core.frame_received

    def lossy(port, frame, now):
        if port.number != CONTROLLER or world.rng.random() > 0.03:
            receive(port, frame, now)

    world.core.frame_received = lossy
    world.run(5 * times.EXAMINE)
    world.boxes["pe1"].answers_trials = False
    world.run(2 * times.EXAMINE)

    assert world.core.topology.found is found
    assert world.core.services["blue"].active is circuit


def test_a_standard_switch_gets_only_standard_actions_and_few_frames():
    network = three_ways()
    network["switches"]["lsr"]["profile"] = "openflow13"
    world, sent = world_of(network), []

    def note():
        inbox = world.boxes["lsr"].inbox
        sent.extend(
            each for each in inbox if isinstance(each, commands.Inject) and each not in sent
        )

    world.after_each_step = note
    world.run(times.EXAMINE)

    frames = [frame for each in sent for frame in each.frames if frame.port == CONTROLLER]
    assert 0 < len(frames) < 20
    assert {op for frame in frames for op, _ in frame.actions} <= ACTION_TYPES.keys()


@pytest.mark.parametrize("link_mtu", [None, 1600])
def test_a_switch_of_another_make_gets_only_what_its_functions_need(link_mtu):
    network = three_ways()
    network["switches"]["lsr"] |= {"profile": "openflow13", "functions": ["pass mpls"]}
    for link in network["links"]:
        link["mtu"] = link_mtu if "lsr" in str(link["ends"]) else None
    world = World(network, connect=False)
    world.boxes["lsr"].description = "Another make"
    sizes, receive, actions = [], world.receive, set()

    def received(switch, port, frame, *rest):
        sizes.extend([len(frame) - 14] * (switch == "lsr"))
        return receive(switch, port, frame, *rest)

    def note():
        for each in world.boxes["lsr"].inbox:
            for frame in each.frames if isinstance(each, commands.Inject) else ():
                actions.update(op for op, _ in frame.actions)
                sizes.append(len(frame.data) - 14)

    world.receive, world.after_each_step = received, note
    world.restart()
    world.put("blue", **BLUE, mtu=1400)
    world.run(40)
    world.call(world.core.surveyor.survey())

    assert (world.status("blue").state, world.via("blue")) == ("up", LSR)
    assert switch_shown(world, "lsr")["tests"]["passed"] == ["rewrite a label"]
    assert actions == {Op.SET_LABEL}
    assert max(sizes) == (link_mtu or 1500)
    world.put("blue", **BLUE, mtu=1550)
    told = [each for each in shown(world, "blue")["warnings"] if "1,500 bytes only" in each]
    assert len(told) == (link_mtu is None)


@pytest.mark.parametrize("seed", range(3))
def test_a_probe_that_a_rate_limit_dropped_counts_against_nobody(seed):
    network, services = sixty_paths()
    world = World(network, seed, durations=True)
    for box in world.boxes.values():
        box.is_limited = True
    specs = {name: ServiceSpec(**fields) for name, fields in services.items()}

    world.call(world.core.requests.create_all(specs))

    assert {world.status(name) for name in specs} == {("up", None)}
    world.run(20)
    assert [line for line in world.lines if re.search("lost|down|degraded|cannot", line)] == []


@pytest.mark.parametrize("seed", range(int(os.environ.get("PWE3_WORLD_SEEDS", "2"))))
def test_on_random_networks_of_any_makes_up_means_that_frames_arrive(seed):
    network = with_dpids_and_ports(load_network(random_network(seed, trails=1)))
    world = World(network_to_mapping(network), seed, connect=False)
    for end in (end for spec in network.services.values() for end in spec.ends):
        switch, port, _ = world.place_of(end)
        world.boxes[switch].ports[port] = True
    sound = [KERNEL, KERNEL, USERSPACE, KERNEL_WITHOUT_ADD_MPLS]
    faulty = [SEES_TWO_TAGS, *map(without, (Op.PUSH_VLAN, Op.POP_MPLS, Op.ENCAP_ETHERNET))]

    for makes in sound, sound * 4 + faulty, sound:
        for name, box in world.boxes.items():
            box.make = world.rng.choice(makes)
            world.connect(name)
        world.run(times.EXAMINE + 5)

        for name, spec in network.services.items():
            state, reason = world.status(name)
            if state != "up":
                assert makes is not sound, (name, reason)
                assert " cannot " in reason
                continue
            assert world.works(name), name
            if spec.protocol == "ethernet" and not any(end.vlan for end in spec.ends):
                assert crosses(world, name, TAGGED), name
                assert crosses(world, name, QINQ) or shown(world, name)["warnings"], name
