"""The outcomes of failures as lines for a terminal."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence

from pwe3app.cli.common import table
from pwe3app.control.services.status import State
from pwe3app.control.whatif.outcome import Outcome, Remedy, single_points_of_failure
from pwe3app.control.whatif.trial import Trial
from pwe3app.model.functions import Kind
from pwe3app.model.typed.names import counted

_NAMES_SHOWN = 5


def describe_failure(trial: Trial, outcome: Outcome) -> Iterator[str]:
    """A row for every service that the failure affects."""
    yield from _placement(trial)
    rows = [
        *((name, "lost", why.reason) for name, _, why in outcome.lost),
        *((name, "unprotected", reason) for name, reason in outcome.unprotected.items()),
        *((name, "degraded", reason) for name, reason in outcome.degraded.items()),
        *((name, "moved", f"to {', '.join(links)}") for name, links in outcome.moved.items()),
    ]
    counts = Counter(effect for _, effect, _ in rows)
    effects = ", ".join(f"{count:,} {effect}" for effect, count in counts.items())
    yield f"Without {outcome.failure}: {effects or 'no service is worse off'}"
    if rows:
        yield ""
        yield from table(("SERVICE", "EFFECT", "DETAIL"), rows)
    if advice := list(_advice(outcome)):
        yield ""
        yield from (line[0].upper() + line[1:] for line in advice)


def describe_sweep(trial: Trial, outcomes: list[Outcome]) -> Iterator[str]:
    """The failures that do harm, the gravest first. Services with one reason share a line."""
    yield from _placement(trial)
    ranked = single_points_of_failure(outcomes)
    tried = counted(len(outcomes), "single failure")
    yield f"{tried} tried, of which {len(ranked):,} would lose a service"
    if grave := [outcome for outcome in ranked if outcome.avoidable]:
        yield from ("", "Single points of failure, the worst first:")
    for rank, outcome in enumerate(grave, 1):
        yield f"{rank:3}. {outcome.failure}: {len(outcome.lost):,} lost"
        yield from (f"       {line}" for line in _harm(outcome))
    if at_ends := [outcome for outcome in ranked if not outcome.avoidable]:
        yield from ("", "Failures that lose only the services which end there:")
    for outcome in at_ends:
        yield f"  {outcome.failure}: {_names([loss.service for loss in outcome.lost])}"
    others = [(x, list(_lesser_harm(x))) for x in outcomes if not x.avoidable]
    if any(lines for _, lines in others):
        yield from ("", "Failures that leave services weaker:")
    for outcome, lines in others:
        yield from (f"  {outcome.failure}: {line}" for line in lines)


def _placement(trial: Trial) -> Iterator[str]:
    statuses = {name: standing.status for name, standing in trial.before.items()}
    counts = Counter(status.state for status in statuses.values())
    states = ", ".join(f"{counts[state]:,} {state}" for state in State if counts[state])
    yield f"With nothing failed: {states}"
    unwell = ((name, f"{state}: {reason}") for name, (state, reason) in statuses.items() if reason)
    yield from (f"  {line}" for line in _grouped(unwell))


def _harm(outcome: Outcome) -> Iterator[str]:
    yield from _grouped(
        (f"{name} (protected)" if is_protected else name, why.reason)
        for name, is_protected, why in outcome.lost
    )
    yield from _lesser_harm(outcome)


def _lesser_harm(outcome: Outcome) -> Iterator[str]:
    yield from _grouped((name, f"unprotected, as {x}") for name, x in outcome.unprotected.items())
    yield from _grouped((name, f"degraded, as {x}") for name, x in outcome.degraded.items())
    yield from _advice(outcome)


def _advice(outcome: Outcome) -> Iterator[str]:
    if outcome.full_links:
        yield f"out of capacity: {', '.join(outcome.full_links)}"
    if outcome.remedy:
        saves = _names(outcome.remedy.saves)
        yield f"remedy: add {' and '.join(_additions(outcome.remedy))}, which saves {saves}"


def _additions(remedy: Remedy) -> Iterator[str]:
    """As a file would have them, with ``adapt`` for a pair."""
    for switch, function in remedy.additions:
        is_paired = (switch, function.inverse()) in remedy.additions
        if is_paired and function.kind is Kind.ENCAP:
            yield f"`adapt {function.takes} in {function.gives}` at {switch}"
        elif not (is_paired and function.kind is Kind.DECAP):
            yield f"`{function}` at {switch}"


def _grouped(reasons: Iterable[tuple[str, str]]) -> Iterator[str]:
    names = defaultdict(list)
    for name, reason in reasons:
        names[reason].append(name)
    return (f"{_names(each)}: {reason}" for reason, each in names.items())


def _names(names: Sequence[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more:,} more" if more > 0 else "")
