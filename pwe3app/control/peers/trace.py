"""A trace through all of a service's domains. A foreign one is a single step."""

from contextlib import suppress
from dataclasses import dataclass

from pwe3app.control.checks.trace import Trace, TracedHop, Tracer
from pwe3app.control.peers.stitcher import Stitcher
from pwe3app.control.services.registry import Registry
from pwe3app.control.services.service import Service
from pwe3app.control.services.stitches import Part
from pwe3app.control.stepping.commands import PeerFailed
from pwe3app.forwarding.lane import Hop
from pwe3app.forwarding.probing.samples import FrameKind
from pwe3app.forwarding.wire import Move
from pwe3app.model.functions import Kind
from pwe3app.model.lan import PartSpec
from pwe3app.model.network import Wire
from pwe3app.model.peering.messages import TraceOrder
from pwe3app.model.segment import OWN_SEGMENT_PREFIX, BorderEnd
from pwe3app.model.wrapping import COVERED_LABEL, COVERED_TAG

_PARTS_AT_A_TIME = 16


@dataclass(eq=False)
class WholeTracer:
    _registry: Registry
    _tracer: Tracer
    _stitcher: Stitcher

    async def trace(self, service: Service) -> tuple[Trace, Trace] | None:
        """For any service. None if it has no path."""
        if (live := service.stitch) is None:
            return await self._tracer.trace(service)
        spawn = self._stitcher.peers.scheduler.spawn
        inside = [await task for task in [spawn(self._inside(part)) for part in live.parts]]
        can_probe = not any(part.is_down for part in live.parts)
        is_checked = can_probe and await self._stitcher.check(service, live)

        def along(way: int) -> Trace:
            hops: list[TracedHop] = []
            frames: dict[FrameKind, bool] = {}
            stop: tuple[str | None, str | None] | None = None
            for index in range(len(inside))[:: 1 - 2 * way]:
                trace = inside[index][way]
                hops += [TracedHop(x.hop, x.expected, None) if stop else x for x in trace.hops]
                frames = {k: x and frames.get(k, True) for k, x in (frames | trace.frames).items()}
                stop = stop or (trace.stopped_at and (trace.stopped_at, trace.reason)) or None
                seam = live.stitch.visits[index - way].seam
                for loss in live.stitch.losses if is_checked and seam else ():
                    if seam and (loss.seam, loss.way) == (seam.name, way):
                        stop = stop or (trace.hops[-1].hop.switch, loss.reason)
                        frames |= dict.fromkeys(map(FrameKind, loss.kinds), False)
            if stop is None and not is_checked:
                stop = hops[-1].hop.switch, "its borders could not be probed"
            is_whole = stop is None or not all(frames.values())
            return Trace(hops, {k: x and is_whole for k, x in frames.items()}, *stop or ())

        return along(0), along(1)

    async def trace_parts(
        self, lan: Service
    ) -> list[tuple[Service, PartSpec, tuple[Trace, Trace] | None]]:
        """No probe goes through a bridge, which would learn it and flood it to customers."""
        spawn, parts, traced = (
            self._stitcher.peers.scheduler.spawn,
            self._registry.parts_of(lan.name),
            [],
        )
        tracer = self._tracer.reading_tables_once()
        for start in range(0, len(parts), _PARTS_AT_A_TIME):
            some = [
                (*x, spawn(tracer.trace(x[0]))) for x in parts[start : start + _PARTS_AT_A_TIME]
            ]
            traced += [(part, spec, await task) for part, spec, task in some]
        return traced

    async def _inside(self, part: Part) -> tuple[Trace, Trace]:
        domain, liaisons = part.contact.domain, self._stitcher.peers.liaisons
        own = self._registry.find(OWN_SEGMENT_PREFIX + part.id) if part.contact.is_own else None
        if own and (traces := await self._tracer.trace(own)):
            return traces
        passed, cause = (False, False), part.contact.trouble or part.complaint
        if domain in liaisons and not (part.contact.is_own or part.contact.silence):
            with suppress(PeerFailed):
                cause = f"domain {domain} did not trace its segment"
                passed = (await liaisons[domain].ask(TraceOrder(version=1, id=part.id))).ok
                cause = (
                    part.complaint if part.is_down else f"probes are lost inside domain {domain}"
                )
        there, back = (_as_one_step(part, way, None if passed[way] else cause) for way in (0, 1))
        return there, back


def _as_one_step(part: Part, way: int, cause: str | None) -> Trace:
    assert part.visit is not None
    end, domain, headers = part.visit.terms.ends[way], part.contact.domain, []
    for index, layer in enumerate(end.arriving.headers if isinstance(end, BorderEnd) else ()):
        assert isinstance(end, BorderEnd)
        number = (COVERED_TAG if layer.is_tag else COVERED_LABEL) if index else end.arriving.mark
        headers += [f"{layer.wire} {number}"] * (not layer.is_absent)
    hop = TracedHop(Hop(domain, 0, 0, 0, Move(Kind.PASS, Wire.MPLS)), headers, headers)
    return Trace([hop], {}, domain if cause else None, cause)
