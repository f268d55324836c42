"""An automaton whose runs all cross some switches and links in order.

It has a copy of every state for each *leg*: the stretch before the first waypoint, between two,
or after the last. A transition that crosses the next waypoint leads into the next leg, and only
the last leg can finish. The stack is left alone, so a waypoint may lie inside a tunnel.
"""

from collections.abc import Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

from pwe3app.paths.automaton.pushdown import MAX_TRANSITIONS, OUTSIDE, Automaton, Transition
from pwe3app.paths.errors import InvalidQuery
from pwe3app.paths.work import Work

_KEPT = 4
"""Enough for both directions of the service that is being planned."""

_built: WeakKeyDictionary[Automaton, dict[tuple[str, ...], Automaton]] = WeakKeyDictionary()


def crossing(automaton: Automaton, via: tuple[str, ...], work: Work) -> Automaton:
    if not via:
        return automaton
    kept = _built.setdefault(automaton, {})
    found = kept.pop(via, None) or _in_legs(automaton, via, work)
    kept[via] = found
    if len(kept) > _KEPT:
        del kept[next(iter(kept))]
    return found


def _in_legs(plain: Automaton, via: Sequence[str], work: Work) -> Automaton:
    """States are numbered leg by leg, and the copies of one transition side by side."""
    legs, size = len(via) + 1, len(plain.states)
    if legs * len(plain.transitions) > MAX_TRANSITIONS:
        raise InvalidQuery(f"this network is too large to search with {len(via)} names in via")
    automaton = replace(
        plain,
        states=plain.states * legs,
        transitions=[],
        forward=[[] for _ in range(size * legs)],
        backward=[[] for _ in range(size * legs)],
        arrivals={},
        at_node={
            node: range(numbers.start * legs, numbers.stop * legs)
            for node, numbers in plain.at_node.items()
        },
        on_arc={},
    )
    ends_at = {number: node for node, numbers in plain.arrivals.items() for number in numbers}
    for original, transition in enumerate(plain.transitions):
        source, target, symbol, *rest = transition
        for leg in range(legs):
            number, onward = len(automaton.transitions), _leg_after(transition, via, leg)
            here, there = source + leg * size, target
            if target != OUTSIDE:
                there += onward * size
                automaton.forward[here].append((there, symbol, number))
                automaton.backward[there].append((here, -symbol, number))
            elif onward == len(via) and original in ends_at:
                automaton.arrivals.setdefault(ends_at[original], []).append(number)
            automaton.transitions.append(Transition._make((here, there, symbol, *rest)))
        work.spend(legs)
    for arc, numbers in plain.on_arc.items():
        automaton.on_arc[arc] = [number * legs + leg for number in numbers for leg in range(legs)]
        work.spend(1)
    return automaton


def _leg_after(transition: Transition, via: Sequence[str], leg: int) -> int:
    if leg < len(via) and via[leg] == transition.node:
        leg += 1
    if leg < len(via) and transition.link is not None and via[leg] in transition.link.names:
        leg += 1
    return leg
