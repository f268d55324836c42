"""The paper's passes, chained."""

from collections.abc import Sequence
from dataclasses import dataclass

from pwe3app.model.network import Network
from pwe3app.paths.automaton.problem import check_length, pose, write_out
from pwe3app.paths.errors import InvalidQuery
from pwe3app.paths.paper.bypass import bypass_passive
from pwe3app.paths.paper.grammar import (
    Grammar,
    Lengths,
    Production,
    pda_to_grammar,
    shortest_lengths,
)
from pwe3app.paths.paper.pda import Letter, Pda, network_to_pda
from pwe3app.paths.paper.route import trace_to_run
from pwe3app.paths.paper.word import (
    choose_productions,
    derive,
    shortest_word,
    trace_length,
    word_to_trace,
)
from pwe3app.paths.path import Path
from pwe3app.paths.query import Query
from pwe3app.paths.underlays import meshed
from pwe3app.paths.work import Work

MAX_STATES = 64
"""Counted as one for each switch and each protocol that it takes."""
MAX_PROTOCOLS = 12


@dataclass(frozen=True)
class Stages:
    """What each pass made. With no path, those after ``lengths`` are empty."""

    pda: Pda
    searched: Pda
    """``pda`` itself, or for the fewest adaptations its transformation."""
    grammar: Grammar
    lengths: Lengths
    derivation: Sequence[Production] = ()
    word: Sequence[Letter] = ()
    trace: Sequence[Letter] = ()
    path: Path | None = None


def run_pipeline(network: Network, query: Query, work: Work) -> Stages:
    _check_applies(network, query)
    network, query = meshed(network, query)
    (problem,) = pose(network, query, work)
    pda = network_to_pda(problem, query.source, query.destination)
    searched = bypass_passive(pda, work) if query.objective == "adaptations" else pda
    grammar = pda_to_grammar(searched)
    lengths = shortest_lengths(grammar, work)
    choices = choose_productions(grammar, lengths, work)
    if not choices:
        return Stages(pda, searched, grammar, lengths)
    # At a switch, the client enters or leaves by a letter that is no link of the file.
    outside = sum(end in network.switches for end in (query.source, query.destination))
    check_length(trace_length(grammar, lengths, choices) - outside)
    derivation = derive(grammar, choices, work)
    word = shortest_word(derivation)
    trace = word_to_trace(word)
    path = write_out(problem, query, trace_to_run(problem, query.source, trace, work), work)
    return Stages(pda, searched, grammar, lengths, derivation, word, trace, path)


def _check_applies(network: Network, query: Query) -> None:
    beyond = {
        f"the objective {query.objective}": query.objective not in ("hops", "adaptations"),
        "max_depth": query.max_depth is not None,
        "installable": query.installable,
        "mtu": query.mtu is not None,
        "max_delay_ms": query.max_delay_ms is not None,
        "bandwidth_mbps": query.bandwidth_mbps is not None,
        "confine_tunnels": query.confine_tunnels,
        "via": bool(query.via),
        "the summaries of other domains": bool(network.summaries),
        "a stack at an end": bool(query.source_stack or query.destination_stack),
    }
    if asked := [name for name, is_asked in beyond.items() if is_asked]:
        raise InvalidQuery(
            f"the paper's engine does not handle {' or '.join(asked)}; the fast engine does"
        )
    taken = [{each.takes for each in switch.functions} for switch in network.switches.values()]
    for count, most, what in (
        (sum(map(len, taken)), MAX_STATES, "states (a switch and a protocol that it takes)"),
        (len(set().union(*taken)), MAX_PROTOCOLS, "protocols"),
    ):
        if count > most:
            raise InvalidQuery(
                f"this network is too large for the paper's engine: it has {count:,} {what}, "
                f"and the limit is {most}; the fast engine has no such limit"
            )
