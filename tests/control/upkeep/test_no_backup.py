"""A protected service without a backup says why, from the moment that it is created."""

import pytest

from pwe3app.model.service import ServiceSpec
from tests.control.networks import on_vlan, three_ways
from tests.control.world import World

NO_BACKUP = "it has no link-disjoint backup: "


def two_ways(**on_core_links):
    return World(three_ways(without=["far-b"], **on_core_links))


def cause(world):
    state, reason = world.status("blue")
    assert (state, reason[: len(NO_BACKUP)]) == ("degraded", NO_BACKUP)
    return reason.removeprefix(NO_BACKUP)


def refuse_everything(world):
    world.boxes["bridge"].refuses = lambda entry: True


@pytest.mark.parametrize(
    ("hinder", "fields", "expected"),
    [
        (lambda w: w.set_link("bridge1", False), {}, "link bridge1 is down: port pe1:3 is down"),
        (lambda w: w.disconnect("bridge"), {}, "switch bridge is not connected"),
        (lambda w: w.call(w.core.requests.drain("bridge2")), {}, "link bridge2 is drained"),
        (refuse_everything, {}, "switch bridge refused a rule: OFPFMFC_TABLE_FULL"),
        (
            lambda w: w.put("hog", **on_vlan(2, avoid=["lsr"], bandwidth_mbps=8)),
            {"bandwidth_mbps": 5},
            "not enough bandwidth on link bridge1, where 2 Mbit/s are free",
        ),
        (
            lambda w: None,
            {"avoid": ["bridge"]},
            "every path uses link 'lsr1'; without its avoid it would have one",
        ),
    ],
)
def test_each_cause_is_named(hinder, fields, expected):
    world = two_ways(capacity_mbps=10)
    hinder(world)

    world.put("blue", **on_vlan(1, protect="link", **fields))

    assert cause(world) == expected
    world.settle()
    assert cause(world) == expected


def test_a_preview_names_the_link_that_every_path_uses():
    world = World(three_ways(without=["far-b", "bridge1"]))

    spec = ServiceSpec(**on_vlan(1, protect="link"))
    preview = world.call(world.core.previewer.preview("blue", spec))

    assert preview.reason == "it would have no link-disjoint backup: every path uses link 'lsr1'"


def test_the_cause_follows_the_network():
    world = two_ways()
    world.put("blue", **on_vlan(1, protect="link"))
    world.call(world.core.requests.drain("bridge2"))
    assert cause(world) == "link bridge2 is drained"

    world.set_link("bridge1", False)
    world.call(world.core.requests.undrain("bridge2"))
    world.settle()
    assert cause(world).startswith("link bridge1 is down")

    world.set_link("bridge1", True)
    world.settle()
    assert world.status("blue") == ("up", None)
