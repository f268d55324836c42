"""The stages in the life of a circuit, and the moves between them.

    reserved -> installed -> active <-> backup -> retiring -> clearing -> freed

Two invariants give that order. Frames enter a circuit only once all its other rules are confirmed,
so no change loses a frame. And its numbers go to another circuit only once no switch and no store
can still have it, so no frame reaches another service.
"""

from enum import StrEnum


class Stage(StrEnum):
    RESERVED = "reserved"
    """It holds its tags, labels, meters and bandwidth. No switch knows of it."""
    INSTALLED = "installed"
    """All its rules are wanted on the switches, apart from those that let frames in."""
    ACTIVE = "active"
    """The service's frames are sent into it. A service has at most one of these."""
    BACKUP = "backup"
    """It becomes the active one if that fails. A service has at most one of these too."""
    RETIRING = "retiring"
    """It was replaced, and stays for as long as frames may still be in it."""
    CLEARING = "clearing"
    """Its rules are withdrawn. It keeps its numbers until the switches and the store agree."""
    FREED = "freed"


MOVES: dict[Stage, set[Stage]] = {
    Stage.RESERVED: {Stage.INSTALLED, Stage.CLEARING},
    # A circuit that is taken up from the store goes to whichever stage it was stored in.
    Stage.INSTALLED: {Stage.ACTIVE, Stage.BACKUP, Stage.RETIRING, Stage.CLEARING},
    # A circuit in use is cleared at once only when another service takes its ends.
    Stage.ACTIVE: {Stage.BACKUP, Stage.RETIRING, Stage.CLEARING},
    Stage.BACKUP: {Stage.ACTIVE, Stage.RETIRING, Stage.CLEARING},
    # It is taken back into use when the change that replaced it is rolled back.
    Stage.RETIRING: {Stage.ACTIVE, Stage.BACKUP, Stage.CLEARING},
    Stage.CLEARING: {Stage.FREED},
    Stage.FREED: set(),
}


class IllegalMove(Exception):
    """Always a bug in the controller, and never the fault of a request or a switch."""


def moved(stage: Stage, to: Stage) -> Stage:
    if to not in MOVES[stage]:
        raise IllegalMove(f"a circuit cannot go from {stage} to {to}")
    return to
