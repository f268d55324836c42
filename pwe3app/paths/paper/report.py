"""The stages of the paper's pipeline as plain data, and as Graphviz graphs."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

from pwe3app.paths.paper.grammar import Production
from pwe3app.paths.paper.pda import Pda, Rule, State
from pwe3app.paths.paper.pipeline import Stages
from pwe3app.paths.path import Path


def rule_label(rule: Rule) -> str:
    """The paper's ⟨letter, top, pushed⟩."""
    pushed = " ".join(map(_symbol, rule.pushed)) or "∅"
    return f"⟨{rule.letter or 'ε'}, {_symbol(rule.top)}, {pushed}⟩"


def added_rules(stages: Stages, transformed: Pda) -> Sequence[Rule]:
    return transformed.rules[len(stages.pda.rules) :]


def useful_productions(stages: Stages, most: int) -> tuple[list[Production], bool]:
    """Up to ``most`` of them, and whether that is all."""
    found = list(islice(stages.grammar.useful_productions(stages.lengths), most + 1))
    return found[:most], len(found) <= most


def to_dict(stages: Stages, transformed: Pda, most: int) -> dict[str, Any]:
    productions, complete = useful_productions(stages, most)
    return {
        "automaton": _automaton(stages.pda),
        "transformed": _automaton(transformed) | {"used": stages.searched is transformed},
        "productions": {
            "total": stages.grammar.size,
            "axiom": str(stages.grammar.axiom),
            "useful": [_production(each, stages) for each in productions],
            "complete": complete,
        },
        "derivation": [_production(each, stages) for each in stages.derivation],
        "word": {
            "letters": [str(letter) for letter in stages.word],
            "trace": [str(letter) for letter in stages.trace],
        },
        "path": stages.path and stages.path.to_dict(),
    }


def _automaton(pda: Pda) -> dict[str, Any]:
    return {
        "states": [str(state) for state in pda.states],
        "start": str(pda.start),
        "final": str(pda.final),
        "transitions": [
            {
                "from": str(rule.source),
                "reads": rule.letter and str(rule.letter),
                "top": _symbol(rule.top),
                "pushes": [_symbol(each) for each in rule.pushed],
                "to": str(rule.target),
            }
            for rule in pda.rules
        ],
    }


def _production(production: Production, stages: Stages) -> dict[str, Any]:
    return {
        "head": str(production.head),
        "body": [str(part) for part in (production.letter, *production.body) if part],
        "length": stages.lengths.of_body(production),
    }


def to_dot(stages: Stages, transformed: Pda, most: int, shown: Iterable[str]) -> str:
    """One graph, with a cluster for each stage."""
    drawings = {
        "automaton": _draw_automaton("a", stages.pda, ()),
        "transformed": _draw_automaton("t", transformed, added_rules(stages, transformed)),
        "productions": _draw_lines("p", map(str, useful_productions(stages, most)[0])),
        "derivation": _draw_derivation(stages.derivation),
        "word": _draw_lines("w", [" ".join(map(str, stages.word))]),
        "path": _draw_path(stages.path),
    }
    lines = ["digraph explanation {", "  rankdir=LR;"]
    for stage in shown:
        lines += [f"  subgraph cluster_{stage} {{", f"    label={_quoted(stage)};"]
        lines += (f"    {line};" for line in drawings[stage])
        lines.append("  }")
    return "\n".join([*lines, "}"])


def _draw_automaton(prefix: str, pda: Pda, added: Sequence[Rule]) -> Iterator[str]:
    names = {state: f"{prefix}{index}" for index, state in enumerate(pda.states)}
    for state, name in names.items():
        shape = "doublecircle" if state is pda.final else "ellipse"
        yield f"{name} [label={_quoted(str(state))}, shape={shape}]"
    bypasses = set(added)
    edges: dict[tuple[State, State, bool], list[str]] = {}
    for rule in pda.rules:
        edges.setdefault((rule.source, rule.target, rule in bypasses), []).append(rule_label(rule))
    for (source, target, is_bypass), labels in edges.items():
        style = "dashed" if is_bypass else "solid"
        yield f"{names[source]} -> {names[target]} [label={_quoted(*labels)}, style={style}]"


def _draw_lines(name: str, lines: Iterable[str]) -> Iterator[str]:
    yield f"{name} [label={_quoted(*lines)}, shape=plaintext]"


def _draw_derivation(derivation: Sequence[Production]) -> Iterator[str]:
    parents: list[int] = []
    for index, production in enumerate(derivation):
        yield f"d{index} [label={_quoted(str(production.head))}, shape=box]"
        if parents:
            yield f"d{parents.pop()} -> d{index}"
        if production.letter:
            yield f"l{index} [label={_quoted(str(production.letter))}, shape=plaintext]"
            yield f"d{index} -> l{index}"
        parents += [index] * len(production.body)


def _draw_path(path: Path | None) -> Iterator[str]:
    steps = path.steps if path else ()
    for index, step in enumerate(steps):
        label = [str(part) for part in (step.node, step.function) if part]
        yield f"s{index} [label={_quoted(*label)}, shape=box]"
    for index, step in enumerate(steps[:-1]):
        yield f"s{index} -> s{index + 1} [label={_quoted(' '.join(step.stack))}]"


def _symbol(protocol: str) -> str:
    return protocol or "Z₀"


def _quoted(*lines: str) -> str:
    """Graphviz reads backslashes and HTML entities inside quotes too."""
    escapes = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})
    return '"' + "\\n".join(line.translate(escapes) for line in lines) + '"'
