"""Which tags and labels the lanes get."""

from collections import Counter

import pytest

from pwe3app.control.errors import Infeasible
from pwe3app.control.planning import ledger
from tests.control.networks import on_vlan
from tests.control.world import World
from tests.host.links.plant import twins


def arrivals(world):
    """Each switch, port and outermost number for which a rule takes frames off a link."""
    return {
        (name, rule.match.in_port, (rule.match.vlan, rule.match.label))
        for name, box in world.boxes.items()
        for rule in box.table.values()
        if (name, rule.match.in_port) in world.cables and rule.match.priority == 40000
    }


def test_no_two_links_share_a_number_while_others_are_free(world):
    for vlan, avoid in enumerate([[], ["lsr"], ["lsr", "bridge"]] * 2, 1):
        world.put(f"s{vlan}", **on_vlan(vlan, avoid=avoid, protocol=["ip", "ethernet"][vlan > 3]))

    assert max(Counter(number for *_, number in arrivals(world)).values()) == 1


def test_when_they_run_short_the_links_of_one_switch_still_differ(monkeypatch):
    monkeypatch.setattr(ledger, "TAG_MARKS", range(2, 6))
    world = World(twins({"protocols": ["vlan"]}, {"protocols": ["vlan"]}))

    for vlan in range(1, 9):
        world.put(f"s{vlan}", **on_vlan(vlan, avoid=[["upper", "lower"][vlan % 2]]))
        sharing = Counter((switch, number) for switch, _, number in arrivals(world))
        assert max(sharing.values()) == (1 if vlan <= 4 else 2)

    with pytest.raises(Infeasible, match="has run out of VLAN tags"):
        world.put("more", **on_vlan(9))
