"""Every cut of random networks while the controller hears nothing, against brute force.

PWE3_TEST_SEEDS=0:1000 tries more of them. About one in 700 then fails, since brute force knows
nothing of the clashes of marks that the manual lists under "What stays unprotected".
"""

import os
from contextlib import contextmanager
from itertools import combinations, pairwise, permutations

import pytest

from pwe3app.control.planning.queries import service_queries
from pwe3app.control.services import protection
from pwe3app.forwarding.rules import Group, Op, Rule
from pwe3app.model import framing
from tests.control.detours.meshes import random_mesh
from tests.control.world import World, own_frame
from tests.forwarding.pipeline import KERNEL

SEEDS = range(*map(int, os.environ.get("PWE3_TEST_SEEDS", "0:14").split(":")))
REWRAPPING_SEEDS = (95, 215, 341, 509)
"""A detour to a hand-off must close a pseudowire that Linux opened, and open another."""


def world_of(seed):
    """Every third has the rarer kinds of end. In every other, some switches have Linux's faults."""
    world = World(random_mesh(seed, rare_ends=seed % 3 == 2), seed, connect=False)
    for name, box in world.boxes.items():
        if seed % 2 and world.network.switches[name].profile == "ovs" and box.dpid % 3:
            box.make = KERNEL
        world.connect(name)
    world.run(5)
    return world


@contextmanager
def cut_unheard(world, links):
    ends = [end for name in links for end in world.network.links[name].ends if end.port]
    before = {end: world.boxes[end.node].ports[end.port] for end in ends}
    for switch, port in ends:
        world.boxes[switch].ports[port] = False
    yield
    for (switch, port), was_up in before.items():
        world.boxes[switch].ports[port] = was_up


def labels_in(network, stack):
    return sum(network.protocols[layer] == "mpls" for layer in stack[1:])


def stows_after(world, node, before, after, stows):
    """Whether the frame is now in a pseudowire that Linux opened. Handed off, it loses tags."""
    had, has = (labels_in(world.network, stack) for stack in (before, after))
    return has > 0 and (stows if had else world.boxes[node].make is KERNEL)


def can_go_on(world, spec, start, goals, closed):
    """Whether a frame that has come to a switch can reach the far end. It tries every stack."""
    network, (_, stack, _) = world.network, start
    frames = framing.carries_frames(stack[0])
    payload = spec.mtu + service_queries(network, spec)[0].customer_tag_bytes
    seen, waiting = set(), [start]
    while waiting:
        node, before, stowed = here = waiting.pop()
        if here in seen or node in closed:
            continue
        seen.add(here)
        for function in network.switches[node].functions:
            after = function.apply(before)
            if after is None or len(after) > spec.max_depth:
                continue
            had, has = labels_in(network, before), labels_in(network, after)
            box = network.switches[node]
            if not framing.can_change_labels(box, frames=frames, before=had, after=has):
                continue
            stows = stows_after(world, node, before, after, stowed)
            if (node, after, stows) in goals:
                return True
            size = payload + framing.header_bytes(frames=frames, layers=len(after) - 1, labels=has)
            waiting += [
                (link.end_opposite(node).node, after, stows)
                for link in network.links_at[node]
                if link.name not in closed
                and after[-1] in (link.protocols or after)
                and size <= (link.mtu or size)
                and all(has <= framing.label_limit(network.switches[x.node]) for x in link.ends)
            ]
    return False


def without_a_way_round(world, spec, route, *, heeding_risks=False):
    network, names = world.network, set()
    for path in route:
        ends, met = (path.steps[0].node, path.steps[-1].node), set()
        stacks, stows = [path.entering, *(step.stack for step in path.steps)], [False]
        for step, stack in zip(path.steps, stacks, strict=False):
            stows.append(stows_after(world, step.node, stack, step.stack, stows[-1]))
        goals = {(ends[1], stacks[-1], each) for each in (False, stows[-1])}
        for index, (step, after) in enumerate(pairwise(path.steps)):
            closed = {step.link.name, *spec.avoid}
            risks = step.link.risks if heeding_risks else ()
            closed.update(name for risk in risks for name in network.at_risk[risk])
            guarded = [after.node] if spec.protect == "node" and after.node not in ends else []
            for name in {step.link.name, *guarded} - met:
                met.add(name)
                start = (step.node, stacks[index], stows[index])
                if not can_go_on(world, spec, start, goals, closed | {name}):
                    names.add(name)
    return names


def running(world):
    return [service for service in world.core.services if service.active]


def links_of(network, name):
    return [name] if name in network.links else [link.name for link in network.links_at[name]]


@pytest.mark.parametrize("seed", sorted({*SEEDS, *REWRAPPING_SEEDS}))
def test_a_random_network(seed):
    world = world_of(seed)

    check_that_failures_are_survived_just_where_brute_force_finds_a_way(world)
    check_that_two_failures_send_no_frame_astray(world)
    check_that_a_restart_writes_nothing(world)


def check_that_failures_are_survived_just_where_brute_force_finds_a_way(world):
    network = world.network

    for service in running(world):
        spec, route = service.spec, service.active.circuit.route
        unprotected = protection.unprotected(world.core.topology, service)
        assert set(unprotected) == without_a_way_round(world, spec, route)
        state, reason = world.status(service.name)
        has_excuse = state == "degraded" and ("backup" in reason or "for a hand-off" in reason)
        at_risk = without_a_way_round(world, spec, route, heeding_risks=True)
        assert state == "degraded" if at_risk else state == "up" or has_excuse
        if at_risk and not unprotected and not has_excuse:
            assert reason.endswith("shares its risk 'duct'")

        ends = [route.forward.steps[at].node for at in (0, -1)]
        switches = [x for x in network.switches if x not in ends and spec.protect == "node"]
        for name in [*network.links, *switches]:
            with cut_unheard(world, links_of(network, name)):
                assert world.works(service.name) == (name not in unprotected), name
        duct = network.at_risk.get("duct", ())
        shares_a_risk = at_risk != set(unprotected)
        with cut_unheard(world, duct):
            assert world.works(service.name) or set(duct) & set(unprotected) or shares_a_risk


def check_that_two_failures_send_no_frame_astray(world):
    ends = [pair for each in running(world) for pair in permutations(each.spec.ends)]
    frames = [(*world.place_of(end)[:2], own_frame(end.selection)) for end, _ in ends]
    usual = [world.receive(*each) for each in frames]

    for links in combinations(world.network.links, 2):
        with cut_unheard(world, links):
            for sent, arriving in zip(frames, usual, strict=True):
                assert world.receive(*sent) in ([], arriving)  # It fails a frame that circles.


def check_that_a_restart_writes_nothing(world):
    world.writes.clear()
    world.restart()
    cookies = {service.cookie for service in world.core.services}
    entries = [entry for _, change in world.writes for entry in change]
    assert not [x for x in entries if isinstance(x, Group) or getattr(x, "cookie", 0) in cookies]


def test_the_batch_holds_every_kind_of_detour():
    found = set()
    for seed in range(24):
        world = world_of(seed)
        for service in running(world):
            circuit = service.active.circuit
            for lane, detours in zip(circuit.lanes, circuit.detours, strict=True):
                for detour in detours:
                    found.update(kinds_of(lane, detour))
        for name, box in world.boxes.items():
            groups = [entry for entry in box.table.values() if isinstance(entry, Group)]
            rules = [entry for entry in box.table.values() if isinstance(entry, Rule)]
            ops = {op for group in groups for bucket in group.buckets for op, _ in bucket.actions}
            found.update(ops & {Op.GROUP, Op.RESUBMIT})
            if world.network.switches[name].profile == "openflow13":
                assert Op.RESUBMIT not in ops
                assert {rule.match.table for rule in rules} <= {0}

    assert found == {
        *("turns back", "deeper", "joins a detour", "to the far end", "uncovers", "round a switch"),
        *(Op.GROUP, Op.RESUBMIT),
    }


def kinds_of(lane, detour):
    fork, own = detour.lane.hops[detour.forks], detour.own
    depth = max(len(each.rewrite.leaving) for each in lane.templates)
    kinds = {
        "turns back": fork.out_port == fork.in_port,
        "deeper": any(len(each.rewrite.leaving) > depth for each in detour.lane.templates),
        "joins a detour": detour.rejoins > own[-1],
        "to the far end": own[-1] == len(detour.lane.hops) - 1,
        "uncovers": any(
            header.pushed_at < own.start
            for hop in own[:-1]
            if (change := detour.lane.templates[hop].rewrite).popped and not change.pushed
            for header in change.leaving[:1]
        ),
        "round a switch": len(detour.protects) == 2,
    }
    return [kind for kind, holds in kinds.items() if holds]
