"""The traffic check of a LAN: does each frame reach the ends that it should, once?"""

import secrets
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack

from pwe3app.forwarding.rules import Ethertype
from pwe3app.lab.cabling import place_of
from pwe3app.lab.checking.findings import Outcome, judged
from pwe3app.lab.lab import Lab
from pwe3app.model.service import ServiceSpec
from pwe3app.model.typed.names import counted

_BROADCAST = b"\xff" * 6
_SMALL_PACKET = 64
_ARRIVAL_SECONDS, _STRAGGLER_SECONDS = 1, 0.02
_ATTEMPTS = 3
"""A meter may drop a frame, and a switch's datapath takes up new rules a moment late."""


def check_lan(lab: Lab, spec: ServiceSpec) -> Iterator[Outcome]:
    """Each end floods, and then sends to the next, which all the switches have learnt by then."""
    with ExitStack() as taps:
        sender = _Sender(lab, spec, taps)
        everyone = range(len(spec.ends))
        flooded = (sender.fault(x, _BROADCAST, {*everyone} - {x}, spec.mtu) for x in everyone)
        success = f"{spec.mtu:,} bytes from each of {counted(len(everyone), 'end')} to all others"
        yield judged("broadcast", next(filter(None, flooded), None), success + ", once")
        if spec.mac_limit < len(everyone):
            yield Outcome("unicast", "skipped", "its mac_limit is below the number of its ends")
        else:
            pairs = ((x, y) for x in everyone for y in everyone[x - 1 : x or None])
            sent = (sender.fault(x, sender.addresses[y], {y}, _SMALL_PACKET) for x, y in pairs)
            yield judged(
                "unicast", next(filter(None, sent), None), "only to the end that was learnt"
            )
        stray = sender.stray()
        yield judged(
            "isolation", stray and f"a frame reached {stray}", "no frame reached another host"
        )


class _Sender:
    def __init__(self, lab: Lab, spec: ServiceSpec, taps: ExitStack) -> None:
        self._ends = spec.ends
        self._mark = secrets.token_bytes(8)
        self.addresses = [b"\x02" + secrets.token_bytes(5) for _ in self._ends]
        places = dict.fromkeys(map(place_of, self._ends))
        self._taps = {place: taps.enter_context(lab.tap(place)) for place in places}
        own = {plug for place in places for plug in lab.cabling.customer_plugs(place)}
        self._witnesses = {
            plug.node: taps.enter_context(lab.tap_link(name, plug.node))
            for name, cable in lab.cabling.cables.items()
            for plug in cable.plugs
            if plug.node in lab.cabling.hosts and plug not in own
        }

    def fault(self, source: int, to: bytes, receivers: set[int], size: int) -> str | None:
        """Why a frame from that end does not reach just those, byte for byte, if so."""
        end, ends = self._ends[source], self._ends
        for _ in range(_ATTEMPTS):
            serial = self._mark + secrets.token_bytes(4)
            frame = to + self.addresses[source] + Ethertype.EXPERIMENT.to_bytes(2)
            frame += serial.ljust(size, b".")
            try:
                self._taps[place_of(end)].send(end.selection.dressed(frame))
            except OSError as error:
                return f"{end.at} cannot send it: {error.strerror}"
            owed = {
                (place_of(ends[x]), ends[x].selection.dressed(frame, leaving=True)): ends[x]
                for x in receivers
            }
            arrived = self._arrivals(serial, Counter(place for place, _ in owed))
            for (place, seen), times in arrived.items():
                if (place, seen) not in owed or times > 1:
                    how = "more than once" if times > 1 else f"as it should not: {seen[:60].hex()}"
                    return f"a frame from {end} reached {place} {how}"
            if not (lost := owed.keys() - arrived.keys()):
                return None
        return f"lost on the way from {end} to {owed[min(lost)]}"

    def stray(self) -> str | None:
        reached = (k for k, tap in self._witnesses.items() for x in tap.frames() if self._mark in x)
        return next(reached, None)

    def _arrivals(self, serial: bytes, awaited: Counter[str]) -> Counter[tuple[str, bytes]]:
        arrived: Counter[tuple[str, bytes]] = Counter()
        for place, count in awaited.items():
            ours = (each for each in self._taps[place].frames(_ARRIVAL_SECONDS) if serial in each)
            arrived.update((place, frame) for _, frame in zip(range(count), ours, strict=False))
        for index, (place, tap) in enumerate(self._taps.items()):
            late = tap.frames(0 if index else _STRAGGLER_SECONDS)
            arrived.update((place, frame) for frame in late if serial in frame)
        return arrived
