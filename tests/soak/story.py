"""Draws the steps of a soak. No step depends on another, so any of them can be left out."""

from typing import NamedTuple

from tests.control.combination.fields import as_a_lans, random_fields
from tests.soak.plant import (
    A_ENDS,
    DROPS,
    IN_THE_UNDERLAY,
    LEASED,
    LINKS,
    RISK,
    SETS,
    SWITCHES,
    Z_ENDS,
)

NAMES = ["s0", "s1", "s2", "s3", "s4"]
WEIGHTS = {
    "put": 8,
    "create": 1,
    "delete": 1.5,
    "reroute": 2,
    "reload": 0.5,
    "drain": 1,
    "cut": 5,
    "drop": 3,
    "isolate": 2,
    "wipe": 1,
    "stop": 0.7,
    "states_are_true": 3,
    "a_stop_cuts_nothing": 0.7,
    "a_wiped_etcd_is_filled_again": 0.3,
}
_SPARE = ["h3", "h4", "h5"]
"""The further ends of a LAN."""
_LASTING = ("drain", "cut", "drop", "isolate")
_WAYS_TO_STOP = ("SIGKILL", "SIGKILL", "SIGTERM", "SIGTERM", "step-down")
_STEPS_IN_A_CHAPTER = 16


class Step(NamedTuple):
    action: str
    """A method of the plant, or of the promises."""
    arguments: tuple = ()
    pause: float = 0

    def __str__(self):
        return f"{self.action}({', '.join(map(repr, self.arguments))}), then {self.pause:g} s"


def chapter(rng, weights):
    """Some faults are undone on the way, and the others when all is mended after it."""
    steps, faults = [], []
    for action in rng.choices(list(weights), list(weights.values()), k=_STEPS_IN_A_CHAPTER):
        arguments = _arguments(rng, action)
        steps.append(Step(action, arguments, _pause(rng)))
        faults += [(action, arguments[0])] if action in _LASTING else []
        if faults and rng.random() < 0.25:
            steps.append(Step("undo", faults.pop(rng.randrange(len(faults))), _pause(rng)))
    return steps


def opening(rng):
    return [Step("put", _service(rng, name), 0.1) for name in NAMES * 2]


def shortest(steps, fails):
    """Leaves out ever smaller runs of steps, for as long as ``fails`` says that the rest fail."""
    size = len(steps) // 2
    while size:
        for start in reversed(range(0, len(steps), size)):
            if fails(fewer := steps[:start] + steps[start + size :]):
                steps = fewer
        size //= 2
    return steps


def _pause(rng):
    return rng.choice([0, 0, 0.02, 0.1, 0.4, 1.5])


def _service(rng, name):
    """It has favourite ends, or most requests would be refused for one that is taken."""
    is_set, at = rng.random() < 0.08, NAMES.index(name)
    ends = tuple(rng.choice([*x] if rng.random() < 0.3 else [[*x][at]]) for x in (A_ENDS, Z_ENDS))
    ends = tuple(SETS) if is_set else ends
    others = [each for each in NAMES if each != name]
    fields = random_fields(rng, others, may_be_ip=not is_set)
    if name == NAMES[-1] and not is_set and rng.random() < 0.8:
        more = rng.sample([x for x in _SPARE if x not in ends], rng.randint(1, 2))
        return name, (*ends, *more), as_a_lans(rng, fields)
    return name, ends, fields


def _arguments(rng, action):
    name, switch, link = map(rng.choice, (NAMES, SWITCHES, LINKS))
    stop = rng.choice(["leader", "leader", "all"]), rng.choice(_WAYS_TO_STOP)
    return {
        "put": _service(rng, name),
        "create": ([_service(rng, each) for each in rng.sample(NAMES, 2)],),
        "drain": (rng.choice([switch, link, link, RISK, "wan"]),),
        "cut": (rng.choice(LINKS + IN_THE_UNDERLAY),),
        "drop": (rng.choice(LEASED), rng.choice([*DROPS]), rng.choice([(1,), (2,), (1, 2)])),
        **dict.fromkeys(("delete", "reroute"), (name,)),
        **dict.fromkeys(("isolate", "wipe"), (switch,)),
        **dict.fromkeys(("stop", "a_stop_cuts_nothing"), stop),
    }.get(action, ())
