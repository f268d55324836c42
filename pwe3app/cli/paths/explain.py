"""pwe3 explain: each stage of the paper's pipeline."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import click

from pwe3app.cli.common import AnswerIsNo, json_option, one_of, print_json, read_network
from pwe3app.cli.paths.path_text import describe_path
from pwe3app.cli.paths.query import (
    avoid_option,
    make_query,
    objective_option,
    protocol_option,
    refusals,
)
from pwe3app.model.typed.names import counted

if TYPE_CHECKING:
    from pwe3app.paths.paper.pda import Pda, Rule
    from pwe3app.paths.paper.pipeline import Stages

_STAGES = ("automaton", "transformed", "productions", "derivation", "word", "path")


@click.command("explain")
@click.argument("file")
@click.argument("source", metavar="SRC")
@click.argument("destination", metavar="DST")
@objective_option("hops", "adaptations")
@protocol_option
@avoid_option
@click.option(
    "--stage",
    "chosen",
    type=one_of(*_STAGES),
    multiple=True,
    help="Show only this stage. May be repeated.",
)
@click.option(
    "--max-productions",
    type=click.IntRange(1, 10_000_000),
    default=200,
    show_default=True,
    metavar="N",
    help="How many of the useful productions to show.",
)
@click.option("--dot", "as_dot", is_flag=True, help="Print the result for Graphviz.")
@json_option
def command(
    file: str,
    source: str,
    destination: str,
    chosen: Sequence[str],
    max_productions: int,
    as_dot: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Show how the paper's algorithms find a path in a small network.

    The stages are the automaton, its transformation, the useful productions of the grammar, the
    derivation, the shortest word, and the path.

    \b
    Examples:
      pwe3 explain topologies/paper.yaml S D --objective adaptations
      pwe3 explain topologies/paper.yaml S D --stage automaton --dot
    """
    from pwe3app.paths.causes.diagnosis import why_no_path
    from pwe3app.paths.errors import NoFeasiblePath
    from pwe3app.paths.paper import report
    from pwe3app.paths.paper.bypass import bypass_passive
    from pwe3app.paths.paper.pipeline import run_pipeline
    from pwe3app.paths.validation import check_query
    from pwe3app.paths.work import Work

    if as_dot and as_json:
        raise click.UsageError("give either --dot or --json")
    network = read_network(file, services=False)
    query = make_query(network, source, destination, options)
    with refusals(as_json=as_json):
        check_query(network, query)
        stages = run_pipeline(network, query, Work())
    transformed = stages.searched
    if transformed is stages.pda:
        transformed = bypass_passive(stages.pda, Work())
    no_path = None if stages.path else NoFeasiblePath(why_no_path(network, query))
    shown = [stage for stage in _STAGES if stage in (chosen or _STAGES)]
    if as_json:
        result = report.to_dict(stages, transformed, max_productions)
        if no_path:
            result["path"] = no_path.to_dict()
        print_json({stage: result[stage] for stage in shown})
    elif as_dot:
        click.echo(report.to_dot(stages, transformed, max_productions, shown))
    else:
        sections = _sections(stages, transformed, max_productions)
        click.echo("\n\n".join(_section(*sections[stage]) for stage in shown))
    if no_path:
        raise AnswerIsNo(no_path.reason)


def _sections(
    stages: "Stages", transformed: "Pda", most: int
) -> dict[str, tuple[str, Iterable[str]]]:
    from pwe3app.paths.paper.report import added_rules, useful_productions

    pda, added = stages.pda, added_rules(stages, transformed)
    size = f"{counted(len(pda.states), 'state')}, {counted(len(pda.rules), 'transition')}"
    unused = "" if stages.searched is transformed else "; only --objective adaptations uses it"
    productions, complete = useful_productions(stages, most)
    useful = f"{len(productions):,}" if complete else f"the first {most:,} useful ones"
    word, trace = (" ".join(map(str, letters)) for letters in (stages.word, stages.trace))
    return {
        "automaton": (f"Automaton (Algorithm 1): {size}", _transitions(pda.rules)),
        "transformed": (
            f"Transformed automaton (Algorithm 2): {counted(len(added), 'added transition')}"
            + unused,
            _transitions(added),
        ),
        "productions": (
            f"Useful productions (Algorithms 3 and 4): {useful} of {stages.grammar.size:,}",
            (f"{each}   (length {stages.lengths.of_body(each)})" for each in productions),
        ),
        "derivation": ("Derivation (Algorithm 5), leftmost first", map(str, stages.derivation)),
        "word": (
            "Shortest word (Algorithm 5)",
            [f"word:  {word}", f"trace: {trace}"] if word else [],
        ),
        "path": ("Path (Algorithm 6)", describe_path(stages.path) if stages.path else []),
    }


def _transitions(rules: Iterable["Rule"]) -> Iterator[str]:
    from pwe3app.paths.paper.report import rule_label

    labels: dict[tuple[object, ...], list[str]] = {}
    for rule in rules:
        labels.setdefault((rule.source, rule.target, rule.letter), []).append(rule_label(rule))
    for (source, target, _), each in labels.items():
        yield f"{source} → {target}  {' '.join(each)}"


def _section(title: str, lines: Iterable[str]) -> str:
    body = "\n".join(f"  {line}".rstrip() for line in lines)
    return f"{title}\n{body or '  none'}"
