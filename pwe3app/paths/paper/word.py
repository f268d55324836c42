"""Algorithm 5: the shortest word, and the paper's function f from a word to a trace."""

from collections.abc import Mapping, Sequence

from pwe3app.model.functions import Kind
from pwe3app.paths.paper.grammar import Grammar, Lengths, Nonterminal, Production
from pwe3app.paths.paper.pda import Letter
from pwe3app.paths.work import Work

Choices = Mapping[Nonterminal, Production]


def choose_productions(grammar: Grammar, lengths: Lengths, work: Work) -> Choices:
    """The arg min for each nonterminal that the shortest word uses. Empty if there is no word."""
    choices = {}
    pending = [] if lengths.of(grammar.axiom) is None else [grammar.axiom]
    while pending:
        head = pending.pop()
        if head not in choices:
            productions = list(grammar.productions(head, lengths))
            choices[head] = min(productions, key=lengths.of_body)
            pending += choices[head].body
            work.spend(3 * len(productions))
    return choices


def trace_length(grammar: Grammar, lengths: Lengths, choices: Choices) -> int:
    """How long the trace will be. It can be exponential, so ask before deriving it."""
    letters: dict[Nonterminal, int] = {}
    for head in sorted(choices, key=lambda each: (each == grammar.axiom, lengths.of(each))):
        _, letter, body = choices[head]
        letters[head] = (letter.repeats if letter else 0) + sum(letters[each] for each in body)
    return letters[grammar.axiom]


def derive(grammar: Grammar, choices: Choices, work: Work) -> list[Production]:
    """The productions of the shortest word's leftmost derivation, in order."""
    derivation = []
    pending = [grammar.axiom]
    while pending:
        derivation.append(choices[pending.pop()])
        pending += reversed(derivation[-1].body)
        work.spend(1)
    return derivation


def shortest_word(derivation: Sequence[Production]) -> list[Letter]:
    return [production.letter for production in derivation if production.letter]


def word_to_trace(word: Sequence[Letter]) -> list[Letter]:
    """The paper's f: each repeated letter is that many links, all but the last ending in a pass."""
    trace = []
    for letter in word:
        trace += [Letter(letter.protocol, Kind.PASS)] * (letter.repeats - 1)
        trace.append(letter._replace(repeats=1))
    return trace
