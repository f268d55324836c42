"""A circuit moves only as its table allows, and each field of a service has one owner."""

import ast
from collections import defaultdict
from itertools import product

import pytest

from pwe3app.control.services.stages import MOVES, IllegalMove, Stage, moved
from tests.support import ROOT

OWNERS = {
    "spec": {"registry"},
    "claims": {"registry"},
    "circuits": {"lifecycle"},
    "active": {"lifecycle"},
    "backup": {"lifecycle"},
    "carrier": {"lifecycle"},
    "stitch": {"stitcher", "negotiation"},  # The latter only that of a stitch, before it is used.
    "holder": {"registry"},
    "account": {"registry"},
    "escorts": {"rendezvous"},
    "is_opening": {"lifecycle"},
    "stitches": {"stitcher"},
    "stage": {"lifecycle"},
    "entries": {"service"},
    "verdicts": {"paths"},
    "is_astray": {"leftovers"},
    "holds_riders_back": {"attempt"},
    "looping": {"bridges"},
    "full_at": {"bridges"},
    "switchings": {"builder"},
    "overlap_check": {"protection"},
    "port_fault": {"health"},
    "fit_check": {"health"},
    "coverage": {"protection"},
    "detour_check": {"detour_flaws"},
    "basis_check": {"health"},
}


def assignments(file):
    """The attributes that a module assigns, each with the expression that it belongs to."""
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Attribute) and not isinstance(node.ctx, ast.Load):
            yield ast.unparse(node.value), node.attr


def test_each_field_of_a_service_or_circuit_is_changed_by_one_module():
    package = ROOT / "pwe3app"
    fields = {name for _, name in assignments(package / "control/services/service.py")}
    writers = defaultdict(set)
    for file in [*package.glob("control/**/*.py"), *package.glob("api/**/*.py")]:
        for holder, name in assignments(file):
            if name in fields and holder not in ("self", "edit", "build", "edit.build"):
                writers[name].add(file.stem)
    assert writers == OWNERS


def test_a_move_outside_the_table_is_an_error():
    for stage, to in product(Stage, Stage):
        if to in MOVES[stage]:
            assert moved(stage, to) is to
        else:
            with pytest.raises(IllegalMove, match=f"cannot go from {stage} to {to}"):
                moved(stage, to)


def test_a_circuit_that_was_freed_is_not_installed_again(world):
    world.put("blue", a="h1", z="h2")
    live = world.core.services["blue"].active
    world.call(world.core.requests.delete("blue"))
    world.settle()

    with pytest.raises(IllegalMove, match="cannot go from freed to installed"):
        world.core._lifecycle.install(live)
