"""What an answer is worth, when it was found with the summaries of other domains.

The search takes every offer as if it met the constraints that a summary knows nothing of. So a best
path that stays out of those domains is right, and so is "no path". One that goes inside may break
them, and is not given out. A summary also lacks some crossings, and then a path has a note.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from pwe3app.model.network import Network
from pwe3app.model.summary import Summary
from pwe3app.paths.automaton.problem import avoided, pose
from pwe3app.paths.errors import BeyondSummary
from pwe3app.paths.path import Path
from pwe3app.paths.query import Disjoint, Query
from pwe3app.paths.search.best_run import solve
from pwe3app.paths.work import Work


def check_none_missed(network: Network, query: Query) -> None:
    """For a search that found nothing: raise BeyondSummary if that proves nothing."""
    for summary in _in_play(network, query):
        if _may_go_deeper(summary, query):
            raise BeyondSummary(
                f"nothing was found from '{query.source}' to '{query.destination}', but "
                f"{_the(summary)} was published to a depth of {summary.max_depth}, and a deeper "
                f"path may exist; with a max_depth of {summary.max_depth} the answer is certain"
            )


def vouched(
    network: Network, query: Query, paths: Sequence[Path], work: Work, pair: Disjoint | None = None
) -> list[Path]:
    """The paths, best first, with their notes. Raises BeyondSummary if one may be infeasible."""
    summaries = _in_play(network, query)
    if not summaries:
        return list(paths)
    for summary in summaries:
        if question := next(_open_questions(network, query, summary, paths, pair), None):
            raise BeyondSummary(
                f"the best {'pair' if pair else 'path'} crosses domain '{summary.domain}', whose "
                f"summary cannot tell {question}; ask its owner, or avoid the domain"
            )
    limits_delay = query.max_delay_ms is not None and query.objective != "delay"
    limits_delay = limits_delay and (pair is not None or _is_best_too_slow(network, query, work))
    noted = []
    for rank, path in enumerate(paths):
        notes, gaps = [], []
        for summary in summaries:
            published = f"{_the(summary)} was published to a depth of {summary.max_depth}"
            if _may_go_deeper(summary, query):
                gaps.append(f"{published}, and a deeper path may be better")
            elif (query.max_depth or path.depth) > summary.max_depth:
                notes.append(f"{published}, but the domain has no deeper crossing to add")
            only_best = f"{_the(summary)} has only the best crossings for each objective"
            if limits_delay:
                gaps.append(f"{only_best}, and under max_delay_ms another may be better")
            elif rank and not pair:
                gaps.append(f"{only_best}, so others may rank before this path")
            if pair and network.at_risk and _goes_inside(path, summary):
                notes.append(f"{_the(summary)} does not tell which risks lie inside it")
        noted.append(
            replace(path, proven_best=path.proven_best and not gaps, notes=(*gaps, *notes))
        )
    return noted


def _in_play(network: Network, query: Query) -> list[Summary]:
    """Those with a border that the query lets a path reach."""
    closed = avoided(network, query) if network.summaries else ()
    return [
        summary
        for summary in network.summaries.values()
        if any(
            border in (query.source, query.destination)
            or any(link.name not in closed for link in network.links_at[border])
            for border in summary.borders
            if border not in closed
        )
    ]


def _may_go_deeper(summary: Summary, query: Query) -> bool:
    is_within = query.max_depth is not None and query.max_depth <= summary.max_depth
    return not (is_within or summary.is_complete)


def _open_questions(
    network: Network, query: Query, summary: Summary, paths: Sequence[Path], pair: Disjoint | None
) -> Iterator[str]:
    there = [path for path in paths if summary.domain in path.domains]
    if there and query.co_routed and not summary.is_symmetric:
        yield "whether the way back can mirror it, as co_routed asks"
    if not any(_goes_inside(path, summary) for path in there):
        return
    if query.bandwidth_mbps is not None:
        yield "whether it has the capacity that bandwidth_mbps asks"
    for name in sorted(avoided(network, query) & summary.borders.keys()):
        yield f"whether it keeps off switch '{name}' in there, as avoid asks"
    for name in sorted(network.at_risk.keys() & query.avoid):
        yield f"whether it keeps off risk '{name}' in there, as avoid asks"
    if pair and len(there) > 1:
        yield f"whether the two paths are {pair}-disjoint in there"
    if any(summary.domain in other.domains for other in query.diverse_from):
        yield "whether it shares a link in there, which diverse_from forbids"


def _goes_inside(path: Path, summary: Summary) -> bool:
    """An offer of no hops is one function of a border switch, and hides nothing."""
    return any(offer.hops for offer in path.offers if offer.domain == summary.domain)


def _is_best_too_slow(network: Network, query: Query, work: Work) -> bool:
    problems = pose(network, query, work)
    best = solve([replace(problem, delay=None) for problem in problems], work)
    return best is not None and not problems[0].within_budgets(best.transitions)


def _the(summary: Summary) -> str:
    return f"the summary of domain '{summary.domain}'"
