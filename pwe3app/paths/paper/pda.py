"""Algorithm 1: from the network to a pushdown automaton."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from pwe3app.model.functions import Kind
from pwe3app.paths.automaton.problem import Problem
from pwe3app.paths.automaton.pushdown import OUTSIDE, Transition

BOTTOM = ""
"""The paper's Z₀. No protocol can have this name."""

_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_BAR = "\N{COMBINING MACRON}"


@dataclass(frozen=True, eq=False, slots=True)
class State:
    """The paper's U_x: the packet has reached node U with x outermost."""

    node: str
    protocol: str
    role: Literal["start", "inner", "delivered", "final"] = "inner"

    def __str__(self) -> str:
        return f"{self.node}_{self.protocol}"


class Letter(NamedTuple):
    """``repeats`` links that carry one protocol, and what the node after the last one does.

    The paper bars a letter before a decapsulation, and can tell the other functions from the next
    letter. Two that it lacks need marks of their own: x⁺ is put inside itself, and x* converted.
    """

    protocol: str
    kind: Kind | None
    """None at the destination."""
    repeats: int = 1
    into_itself: bool = False

    def __str__(self) -> str:
        name = self.protocol
        if self.kind is Kind.DECAP:
            name = "".join(character + _BAR for character in name)
        mark = "*" if self.kind is Kind.CONVERT else "⁺" if self.into_itself else ""
        return name + (str(self.repeats).translate(_SUBSCRIPTS) if self.repeats > 1 else "") + mark


class Rule(NamedTuple):
    """The paper's transition (source, ⟨letter, top, pushed⟩, target). No letter is ε."""

    source: State
    letter: Letter | None
    top: str
    pushed: tuple[str, ...]
    """What replaces ``top``, topmost first."""
    target: State


@dataclass(frozen=True)
class Pda:
    states: Sequence[State]
    rules: Sequence[Rule]
    start: State
    final: State


def network_to_pda(problem: Problem, source: str, destination: str) -> Pda:
    """Spell out the automaton that the fast engine searches, once for each top of the stack."""
    automaton, switches = problem.automaton, problem.network.switches
    start, final = State("S", "A", "start"), State("D", "A", "final")
    inner = {n: State(*name) for n, name in enumerate(automaton.states) if name[0] in switches}
    # A switch at the end applies a function too, so its client is delivered one state later.
    receiver = f"{destination}:out" if destination in switches else destination
    delivered = {
        protocol: State(receiver, protocol, "delivered")
        for protocol in (automaton.transitions[number].gives for number in problem.finishes)
    }
    alphabet = sorted({state.protocol for state in inner.values()})
    transitions = list(_open_transitions(problem, destination, delivered))
    transitions.sort(key=lambda each: each.function is not None)
    sent = {each.at.state for each in problem.starts}
    rules = [Rule(start, None, BOTTOM, (BOTTOM,), inner[n]) for n in sorted(sent) if n in inner]
    letters = [_letter(each) for each in transitions]
    # Without these two, x is never on top of the stack in a state U_x, and the paper omits that.
    any_top = any(each and (each.into_itself or each.kind is Kind.CONVERT) for each in letters)
    for each, letter in zip(transitions, letters, strict=True):
        target = delivered[each.gives] if each.target == OUTSIDE else inner[each.target]
        if letter is None:  # Step 4
            if each.node == source and each.source in sent:
                rules.append(Rule(start, None, BOTTOM, (BOTTOM,), target))
        elif letter.kind is Kind.DECAP:  # Step 6
            rules.append(Rule(inner[each.source], letter, each.gives, (), target))
        else:  # Step 5
            buries = (letter.protocol,) if letter.kind is Kind.ENCAP else ()
            rules += (
                Rule(inner[each.source], letter, top, (*buries, top), target)
                for top in (BOTTOM, *alphabet)
                if any_top or top != letter.protocol
            )
    rules += (Rule(state, Letter(x, None), BOTTOM, (), final) for x, state in delivered.items())
    states = (start, *inner.values(), *delivered.values(), final)
    return Pda(states, tuple(dict.fromkeys(rules)), start, final)


def _open_transitions(
    problem: Problem, destination: str, delivered: Collection[str]
) -> Iterator[Transition]:
    """Those that the query allows and that do not end a path somewhere else."""
    for each, weight in zip(problem.automaton.transitions, problem.weights, strict=True):
        receiver = each.link.end_opposite(each.node).node if each.link else each.node
        arrives = receiver == destination and each.gives in delivered
        if weight is not None and (each.target != OUTSIDE or arrives):
            yield each


def _letter(transition: Transition) -> Letter | None:
    if (function := transition.function) is None:
        return None
    into_itself = function.kind is Kind.ENCAP and function.takes == function.gives
    return Letter(function.takes, function.kind, into_itself=into_itself)
