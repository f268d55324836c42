"""A LAN as JSON, made of the views of its parts."""

from collections.abc import Iterable, Sequence
from typing import Any

from pwe3app.api.http.pacing import paced
from pwe3app.api.shapes import views
from pwe3app.api.shapes.views import Json
from pwe3app.control.changes.preview import Preview
from pwe3app.control.checks.trace import Trace
from pwe3app.control.controller import Controller
from pwe3app.control.services.bridges import about_the_limit
from pwe3app.control.services.service import Service
from pwe3app.control.services.status import Status
from pwe3app.model.lan import PartSpec
from pwe3app.model.service import End

Traced = Sequence[tuple[PartSpec, Status, tuple[Trace, Trace] | None]]


def any_service_view(
    core: Controller,
    service: Service,
    *,
    brief: bool = False,
    picture: bool = False,
    pair: int | None = None,
) -> Json:
    spec = service.spec
    if spec is None or not spec.is_lan:
        return views.service_view(core, service, brief=brief, picture=picture)
    view = views.unplaced_view(service.name, spec, core.upkeep.status(service), brief=brief)
    parts, shown = _in_order(core, service), []
    drawn = _drawn([own for _, own in parts], pair) if picture else ()
    for part, own in paced(parts):
        how = {"brief": brief or not own.is_pair, "picture": own in drawn}
        state = core.upkeep.status(part)._asdict()
        shown.append((own, state | views.carriage_view(core, part, own, **how)))
    ends = ((x, each) for x, each in shown if not x.is_pair)
    view["end_states"] = [_of_an_end(x) | _only(each, "state", "reason") for x, each in ends]
    view |= _together(shown, brief=brief)
    if service.full_at:
        text = about_the_limit(service.full_at, spec.mac_limit)
        view["warnings"].append(f"{text[0].upper()}{text[1:]}.")
    return view


def any_preview_view(preview: Preview, *, picture: bool, pair: int | None) -> Json:
    view = views.preview_view(preview, picture=picture)
    drawn = _drawn([part for part, _ in preview.parts], pair) if picture else ()
    shown = [(x, views.preview_view(each, picture=x in drawn)) for x, each in paced(preview.parts)]
    return view | _together(shown, brief=False) if shown else view


def trace_view(traced: Traced, status: Status) -> Json:
    """It fails with the first of its parts that does."""
    shown = [(part, views.trace_view(traces, own)) for part, own, traces in traced]
    failed = ((part, view) for part, view in shown if not view["ok"])
    verdict = views.trace_view(None, status) | ({"ok": True, "reason": None} if shown else {})
    for part, view in failed:
        verdict |= _only(view, "ok", "stopped_at") | {"reason": f"{part}: {view['reason']}"}
        break
    return verdict | {
        "ends": [_of_an_end(part) | view for part, view in shown if not part.is_pair],
        "pairs": [_of_a_pair(part) | view for part, view in shown if part.is_pair],
    }


def stats_view(core: Controller, lan: Service, *, is_current: bool) -> Json:
    """The two directions are what entered at its first two ends, as in any service."""
    parts = (each for each in _in_order(core, lan) if not each[1].is_pair)
    totals = [(own, core.traffic.totals(part)) for part, own in parts]
    ends = [_of_an_end(x) | {"in": y[0]._asdict(), "out": y[1]._asdict()} for x, y in totals]
    entered = [each[0] for _, each in totals[:2]] if totals[1:] else core.traffic.totals(lan)
    return views.stats_view(entered, is_current=is_current) | {"ends": ends}


def as_written(part: PartSpec) -> Any:
    return part.a.model_dump(mode="json") if isinstance(part.a, End) else part.a


def _in_order(core: Controller, lan: Service) -> list[tuple[Service, PartSpec]]:
    """Its ends as they were written, and then its pairs."""
    places = {end: index for index, end in enumerate(lan.spec.written if lan.spec else ())}
    parts = core.services.parts_of(lan.name)
    return sorted(
        parts, key=lambda x: (places.get(x[1].a, len(places)), x[1].ends[0].at, x[1].z.at)
    )


def _drawn(parts: Sequence[PartSpec], pair: int | None) -> set[PartSpec]:
    pairs = [each for each in parts if each.is_pair]
    return set(pairs if pair is None else pairs[pair : pair + 1] or pairs[:1])


def _together(shown: Sequence[tuple[PartSpec, Json]], *, brief: bool) -> Json:
    view: Json = {key: _once(each[key] for _, each in shown) for key in ("warnings", "unprotected")}
    if not brief:
        view["pairs"] = [_of_a_pair(part) | each for part, each in shown if part.is_pair]
    return view


def _of_an_end(part: PartSpec) -> Json:
    return {"end": as_written(part), "switch": part.z.at}


def _of_a_pair(part: PartSpec) -> Json:
    return {"a": part.ends[0].at, "z": part.z.at, "bandwidth_mbps": part.bandwidth_mbps}


def _only(view: Json, *keys: str) -> Json:
    return {key: view[key] for key in keys}


def _once(lists: Iterable[Iterable[str]]) -> list[str]:
    return list(dict.fromkeys(each for listed in lists for each in listed))
