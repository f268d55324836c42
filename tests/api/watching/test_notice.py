"""What a notice says of a fault, from the journal of a simulated network."""

import ryu.base.app_manager  # noqa: F401  # Ryu can be entered only here.

from pwe3app.api.watching.notice import notice
from tests.control.conftest import close_abandoned_tasks  # noqa: F401
from tests.control.networks import on_vlan, three_ways
from tests.control.world import World


def test_all_that_follows_from_a_cut_is_put_down_to_it():
    world = World(three_ways())
    kinds = [{}, {}, {"protect": "link"}, {"avoid": ["bridge", "far1"]}]
    for number, fields in enumerate([*kinds, {"protect": "link", "avoid": ["far1"]}], 1):
        world.put(f"s{number}", **on_vlan(number, **fields))
    journal = world.core.journal

    def after_setting_link(is_up):
        world.settle()
        seen = journal.newest
        world.set_link("lsr2", is_up)
        world.settle()
        return notice(journal.after(seen), world.now, after_a_gap=False)

    cut, mended = after_setting_link(False), after_setting_link(True)

    cause = "link lsr2 is down: port lsr:2 is down"
    services = {"moved": 2, "failed_over": 1, "down": 1, "degraded": 1}
    assert cut["causes"] == [{"cause": cause, "services": services}]
    assert cut["text"].endswith(f": {cause}")
    assert mended["causes"] == []
    assert mended["text"].startswith("link lsr2 is up. 2 services up")
