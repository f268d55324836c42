"""The functions and label limit that a switch's test results bear out."""

from pwe3app.forwarding.abilities.ability import Ability, Findings

_TAGS = {Ability.PUSH_TAG, Ability.SET_TAG, Ability.POP_TAG}
_LABELS = {Ability.PUSH_LABEL, Ability.SET_LABEL, Ability.POP_LABEL}
PSEUDOWIRES = {Ability.OPEN_PSEUDOWIRE, Ability.CLOSE_PSEUDOWIRE}

_NEEDS = {
    "pass ethernet": _TAGS,  # A bare client gets a tag between switches.
    "pass ip": _TAGS,
    "pass vlan": {Ability.SET_TAG},
    "pass qinq": {Ability.SET_TAG},
    "pass mpls": {Ability.SET_LABEL},
    "adapt ethernet in vlan": _TAGS,
    "adapt ip in vlan": _TAGS,
    "adapt vlan in qinq": _TAGS | {Ability.PUSH_QINQ, Ability.SECOND_TAG},
    "adapt ethernet in mpls": PSEUDOWIRES,
    "adapt vlan in mpls": PSEUDOWIRES | {Ability.WRAP_TAGGED},
    "adapt ip in mpls": _LABELS,
    "adapt mpls in mpls": _LABELS | {Ability.SECOND_LABEL},
}


def functions_shown(found: Findings, *, is_whole: bool) -> tuple[list[str], list[str]]:
    """Those that it can do, and those that it cannot. Tests that were not whole leave some out."""
    able = found.has | found.worked_round
    passed = [phrase for phrase, needs in _NEEDS.items() if needs <= able]
    return passed, [x for x in _NEEDS if x not in passed and (is_whole or _NEEDS[x] & found.lacks)]


def max_labels(found: Findings) -> int | None:
    """None for the default, which is also the most that is tried."""
    if Ability.THIRD_LABEL in found.has:
        return None
    return 2 if Ability.SECOND_LABEL in found.has else int(Ability.SET_LABEL in found.has)
