"""Algorithms 3 and 4: from the automaton to a grammar, and the shortest word of each nonterminal.

One push gives |Q|² productions, so they are kept as families, one for each transition, and a
production is written out only when somebody asks for it.
"""

from collections import defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pwe3app.paths.paper.pda import BOTTOM, Letter, Pda, Rule, State
from pwe3app.paths.work import Work


class Nonterminal(NamedTuple):
    """[U x V]: the words that lead from state U to state V and pop x on the way."""

    source: State
    top: str
    target: State

    def __str__(self) -> str:
        return f"[{self.source} {self.top or 'Z₀'} {self.target}]"


class Production(NamedTuple):
    head: Nonterminal
    letter: Letter | None
    body: tuple[Nonterminal, ...]

    def __str__(self) -> str:
        return " ".join(str(part) for part in (self.head, "→", self.letter, *self.body) if part)


class Lengths(defaultdict[tuple[State, str], dict[State, int]]):
    """The paper's lengths, of [U x V] as ``lengths[U, x][V]``. What is left out is infinite."""

    def __init__(self) -> None:
        super().__init__(dict)

    def of(self, nonterminal: Nonterminal) -> int | None:
        return self[nonterminal.source, nonterminal.top].get(nonterminal.target)

    def of_body(self, production: Production) -> int:
        rest = sum(self[each.source, each.top][each.target] for each in production.body)
        return rest + (production.letter is not None)


@dataclass(frozen=True)
class Grammar:
    axiom: Nonterminal
    """Only the final state empties the stack, so the paper's [S_G] has no other use."""
    families: Mapping[tuple[State, str], Sequence[Rule]]
    size: int
    """The number of productions."""

    def productions(self, head: Nonterminal, lengths: Lengths) -> Iterator[Production]:
        """Those of this nonterminal that generate some word."""
        for _, letter, _, pushed, after in self.families.get((head.source, head.top), ()):
            if not pushed:  # Step 3.1
                if after is head.target:
                    yield Production(head, letter, ())
            elif len(pushed) == 1:  # Step 3.2
                if head.target in lengths[after, head.top]:
                    yield Production(head, letter, (Nonterminal(after, head.top, head.target),))
            else:  # Step 3.3
                for between in lengths[after, pushed[0]]:
                    if head.target in lengths[between, head.top]:
                        inside = Nonterminal(after, pushed[0], between)
                        rest = Nonterminal(between, head.top, head.target)
                        yield Production(head, letter, (inside, rest))

    def useful_productions(self, lengths: Lengths) -> Iterator[Production]:
        """Those that take part in deriving some word from the axiom, nearest to it first."""
        seen, pending = {self.axiom}, deque([self.axiom])
        while pending:
            for production in self.productions(pending.popleft(), lengths):
                yield production
                new = [each for each in dict.fromkeys(production.body) if each not in seen]
                pending += new
                seen.update(new)


def pda_to_grammar(pda: Pda) -> Grammar:
    """Algorithm 3."""
    families = defaultdict(list)
    for rule in pda.rules:
        families[rule.source, rule.top].append(rule)
    size = sum(len(pda.states) ** len(rule.pushed) for rule in pda.rules)
    return Grammar(Nonterminal(pda.start, BOTTOM, pda.final), dict(families), size)


def shortest_lengths(grammar: Grammar, work: Work) -> Lengths:
    """Algorithm 4: go over all productions until no length improves."""
    lengths = Lengths()
    updated = True
    while updated:
        updated = False
        for head, rules in grammar.families.items():
            known = lengths[head]
            for target, length in _lengths_by(rules, lengths).items():
                if length < known.get(target, length + 1):
                    known[target], updated = length, True
            work.spend(len(rules) * (2 + len(known) // 4))
    return lengths


def _lengths_by(rules: Sequence[Rule], lengths: Lengths) -> dict[State, int]:
    """Step 2.1 for all productions whose heads differ only in their last state."""
    found: dict[State, int] = {}
    # Every body but a pop's ends in some [W top V]. First, the shortest that can precede it.
    before: dict[State, int] = {}
    for _, letter, _, pushed, after in rules:
        if not pushed:
            found[after] = 1
            continue
        own = letter is not None
        inside = lengths[after, pushed[0]] if len(pushed) == 2 else {after: 0}
        for between, length in inside.items():
            if between not in before or own + length < before[between]:
                before[between] = own + length
    for between, first in before.items():
        for target, length in lengths[between, rules[0].top].items():
            if target not in found or first + length < found[target]:
                found[target] = first + length
    return found
