"""Events as one notice for a webhook's receiver: a line for people, the causes, and the events."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from pwe3app.api.http.pacing import paced
from pwe3app.api.shapes.events import event_view, time_text
from pwe3app.control.event import Event
from pwe3app.control.journal.entries import OF_THE_CONTROLLER, Kind, state_after
from pwe3app.control.services.status import State
from pwe3app.model.typed.names import counted

_FAULTS = (Kind.LINK_DOWN, Kind.SWITCH_DOWN)
_REPAIRS = (Kind.FAILED_OVER, Kind.MOVED)
_MOST_CLAUSES = 5
_MOST_FAULTS = 100
"""Each service's reason is held against each of these."""


def notice(events: Sequence[Event], now: float, *, after_a_gap: bool) -> dict[str, Any]:
    faults = _faults(events)
    fates = _fates(events, faults)
    outcomes = _by_cause(fates, faults)
    clauses = list(_clauses([each for each in events if each.service not in fates], outcomes))
    rest = [f"And {len(clauses) - _MOST_CLAUSES:,} more"] if clauses[_MOST_CLAUSES:] else []
    return {
        "text": ". ".join(clauses[:_MOST_CLAUSES] + rest),
        "sent": time_text(now),
        "after_a_gap": after_a_gap,
        "causes": [{"cause": cause, "services": dict(what)} for cause, what in outcomes.items()],
        "events": map(event_view, events),
    }


def _fates(events: Sequence[Event], faults: dict[str, str]) -> dict[str, tuple[str, str]]:
    """For each service that was hit: by what, and what has become of it in the end."""
    suspects = list(faults.items())[:_MOST_FAULTS]
    latest: dict[str, tuple[str, str]] = {}
    repairs: dict[str, str] = {}
    for event in paced(events):
        if event.service is None:
            continue
        name, state, reason = event.service, state_after(event), event.reason or ""
        cause = latest[name][0] if name in latest else None
        if event.kind in _REPAIRS:
            repairs[name] = event.kind
        if event.kind in _REPAIRS or state in (State.DOWN, State.DEGRADED):
            # A service that failed over and now lacks a backup still owes that to the fault.
            cause = next((fault for words, fault in suspects if words in reason), cause or reason)
        if cause is not None and state == State.UP:
            latest[name] = cause, repairs.get(name, state)
        elif cause is not None and (state or event.kind in (*_REPAIRS, Kind.DELETED)):
            latest[name] = cause, state or event.kind
    return latest


def _by_cause(fates: dict[str, tuple[str, str]], faults: dict[str, str]) -> dict[str, Counter[str]]:
    outcomes: dict[str, Counter[str]] = defaultdict(
        Counter, {x: Counter() for x in faults.values()}
    )
    for cause, outcome in fates.values():
        outcomes[cause][outcome] += 1
    return dict(sorted(outcomes.items(), key=lambda item: -item[1].total()))


def _faults(events: Sequence[Event]) -> dict[str, str]:
    """Each fault, by the words with which a service's reason names it.

    A cut is heard of from one end and then from the other, so the rest of a reason may differ.
    """
    faults: dict[str, str] = {}
    for event in events:
        if event.kind in _FAULTS and event.reason:
            name = f"link {event.link} is down" if event.link else f"switch {event.switch} "
            faults.setdefault(name if name in event.reason else event.reason, event.reason)
    return faults


def _clauses(events: Sequence[Event], outcomes: dict[str, Counter[str]]) -> Iterator[str]:
    """``events`` are those that no cause accounts for."""
    for cause, counts in outcomes.items():
        yield f"{_tally(counts)}: {cause}" if counts else cause
    for event in events:
        if event.service is None and event.kind not in _FAULTS:
            yield _about_the_network(event)
    others = {(state_after(x) or x.kind, x.service): None for x in events if x.service}
    if counts := Counter(kind for kind, _ in others):
        yield _tally(counts)


def _tally(counts: Counter[str]) -> str:
    words = {Kind.FAILED_OVER.value: "failed over", Kind.NEW_BACKUP.value: "with a new backup"}
    return ", ".join(
        f"{counted(count, 'service')} {words.get(kind, kind)}" for kind, count in counts.items()
    )


def _about_the_network(event: Event) -> str:
    if event.kind == Kind.RELOADED:
        return "the network file was read again"
    if event.kind in OF_THE_CONTROLLER:
        return str(event.reason)
    what = f"link {event.link}" if event.link else f"switch {event.switch}"
    return f"{what} is {state_after(event) or event.kind}"
