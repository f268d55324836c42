"""The questions that can be asked about paths.

Each function raises InvalidQuery for a bad query, NoFeasiblePath when it is proven that there is
no answer, SearchGaveUp when its work ran out first, and PathTooLong for an answer that cannot be
written out. With foreign domains, BeyondSummary says that their summaries cannot settle the query.
None of them works out why there is no path: that is ``diagnosis.why_no_path``.
"""

from contextlib import suppress
from itertools import islice
from typing import Literal, get_args

from pwe3app.model.network import Network
from pwe3app.paths.automaton.problem import pose, write_out
from pwe3app.paths.automaton.pushdown import automaton_of
from pwe3app.paths.errors import InvalidQuery, NoDisjointPair, NoFeasiblePath, SearchGaveUp
from pwe3app.paths.path import Path
from pwe3app.paths.query import Disjoint, Pause, Query
from pwe3app.paths.search.best_run import solve
from pwe3app.paths.several.pairs import PairSearch
from pwe3app.paths.several.ranking import runs_in_order
from pwe3app.paths.summaries.doubts import check_none_missed, vouched
from pwe3app.paths.underlays import across_underlays
from pwe3app.paths.validation import check_choice, check_count, check_query
from pwe3app.paths.work import Work

Engine = Literal["fast", "paper"]

MAX_PATHS = 100
RANKING_STEPS = 3_000_000
"""The work granted to the search for the k best paths."""

_ENGINES = get_args(Engine)


def index(network: Network) -> None:
    """Do now the work that all queries on this network share, which the first one would do."""
    work = Work()
    with suppress(InvalidQuery):  # A network too large to search is refused when it is asked.
        for objective in ("hops", "adaptations"):
            automaton_of(network, work).weights(objective, work)


def find_path(
    network: Network, query: Query, *, engine: Engine = "fast", pause: Pause | None = None
) -> Path:
    """The best path. Its time is polynomial, but for ``max_delay_ms`` and ``bandwidth_mbps``."""
    check_choice("engine", engine, _ENGINES)
    check_query(network, query)
    work = Work(pause)

    def search(network: Network, query: Query) -> list[Path]:
        problems = pose(network, query, work)
        run = solve(problems, work)
        return [write_out(problems[0], query, run, work)] if run else []

    if engine == "paper":
        from pwe3app.paths.paper.pipeline import run_pipeline  # Seldom used, so not at start-up.

        path = run_pipeline(network, query, work).path
    else:
        path = next(iter(across_underlays(network, query, search)), None)
    if path is None:
        raise _no_path(network, query)
    return vouched(network, query, [path], work)[0] if network.summaries else path


def find_paths(network: Network, query: Query, k: int, *, pause: Pause | None = None) -> list[Path]:
    """The k best distinct paths, best first, or all of them if there are fewer.

    None of them has a loop that could be cut out. If the search gives up, the error's ``found``
    holds the best paths up to that point.
    """
    check_count("k", k, MAX_PATHS)
    check_query(network, query)
    work = Work(pause)

    def search(posed: Network, asked: Query) -> list[Path]:
        problems = pose(posed, asked, work)
        paths: list[Path] = []
        try:
            with work.at_most(RANKING_STEPS):
                for run in islice(runs_in_order(problems, work), k):
                    paths.append(write_out(problems[0], asked, run, work))
        except SearchGaveUp:
            reason = f"the search gave up after {len(paths)} of {k} paths; more may exist"
            raise SearchGaveUp(reason, vouched(network, query, paths, work)) from None
        return paths

    if not (paths := across_underlays(network, query, search)):
        raise _no_path(network, query)
    return vouched(network, query, list(paths), work)


def find_disjoint_pair(
    network: Network, query: Query, disjoint: Disjoint, *, pause: Pause | None = None
) -> tuple[Path, Path]:
    """Two paths of least total weight that share no link and no risk, or no switch either.

    The better comes first. Access links, waypoints and the switches at the ends may be shared.
    So where both ends are on one switch, the two paths can be the same.
    """
    check_choice("disjoint", disjoint, get_args(Disjoint))
    check_query(network, query)
    work = Work(pause)

    def search(posed: Network, asked: Query) -> list[Path]:
        """Without a pair, it gives the best path alone."""
        problems = pose(posed, asked, work)
        if (shortest := solve(problems, work)) is None:
            raise _no_path(network, query)
        pair = PairSearch(problems, asked, disjoint, work).run(shortest)
        runs = pair or [shortest] * bool(network.underlays)
        return [write_out(problems[0], asked, run, work) for run in runs]

    if len(paths := across_underlays(network, query, search)) < 2:
        check_none_missed(network, query)
        raise NoDisjointPair(
            f"there is a path from '{query.source}' to '{query.destination}', "
            f"but no two that are {disjoint}-disjoint",
            disjoint,
        )
    better, worse = vouched(network, query, list(paths), work, disjoint)
    return better, worse


def _no_path(network: Network, query: Query) -> NoFeasiblePath:
    check_none_missed(network, query)
    return NoFeasiblePath(f"no feasible path from '{query.source}' to '{query.destination}'")
