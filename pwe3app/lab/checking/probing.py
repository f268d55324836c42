"""Sends raw frames through services, and watches every link and customer for them."""

import secrets
from contextlib import ExitStack
from functools import cache
from typing import NamedTuple

from pwe3app.forwarding.rules import Ethertype
from pwe3app.forwarding.wire import client_of, wire_layout
from pwe3app.lab import frames
from pwe3app.lab.cabling import place_of
from pwe3app.lab.checking.findings import Crossing
from pwe3app.lab.lab import Lab
from pwe3app.lab.tap import Tap
from pwe3app.model.framing import carries_frames
from pwe3app.model.network import Link
from pwe3app.model.selection import Vlan
from pwe3app.model.service import End
from pwe3app.paths.path import Path

_ARRIVAL_SECONDS = 1
_CUSTOMERS_TCI = 0xA007
_ATTEMPTS = 3
"""A meter may drop a frame, and a switch's datapath takes up new rules a moment late."""


class Way(NamedTuple):
    """One direction of a service."""

    service: str
    source: End
    destination: End
    path: Path
    clearing: frozenset[int]
    """The steps whose switches clear tags."""
    rides: bool


class Prober:
    """Its taps stay open, for the next probe, until ``taps`` is closed."""

    def __init__(self, lab: Lab, taps: ExitStack) -> None:
        self._lab = lab
        self._link_tap = cache(lambda link, node: taps.enter_context(lab.tap_link(link, node)))
        self._customer_tap = cache(lambda at: taps.enter_context(lab.tap(at)))
        self._prefix = secrets.token_bytes(8)
        self._sent: list[Way] = []
        self._witnesses = {
            plug: taps.enter_context(lab.tap_link(name, plug.node))
            for name, cable in lab.cabling.cables.items()
            for plug in cable.plugs
            if plug.node in lab.cabling.hosts
        }

    def send(self, way: Way, size: int) -> str | None:
        """Why a frame with a payload of this size does not arrive byte for byte, if so."""
        return self._deliver(way, size)[1]

    def send_tagged(self, way: Way, size: int) -> str | None:
        """The same for a frame with an 802.1Q tag of the customer's own."""
        fault = self._deliver(way, size, _CUSTOMERS_TCI)[1]
        return fault and f"with an 802.1Q tag, {fault}"

    def follow(self, way: Way, size: int) -> list[Crossing]:
        """What is on each link as one frame goes by."""
        steps = way.path.steps
        layout = wire_layout(self._lab.network, way.path, way.clearing, rides=way.rides)
        legs = [
            (step, following, headers, self._tap_before(step.link, following.node))
            for step, following, headers in zip(steps, steps[1:], layout, strict=False)
            if step.link is not None
        ]
        frame, _ = self._deliver(way, size)
        # Between the access links, at most the far end's innermost tag travels along.
        far = way.destination.selection
        carried = Vlan(far.number_in) if far.delimiters else far
        clients = [frame, *(each.dressed(frame) for each in (way.source.selection, far, carried))]
        crossings = []
        for index, (step, following, headers, tap) in enumerate(legs):
            assert step.link is not None
            tunnel, seen = self._seen(tap, self._serial_in(frame), step.link, step.node)
            captured = None if seen is None else frames.read_headers(seen, headers, clients)
            fault = None
            if captured is None or (step.link.underlay and tunnel is None):
                fault = "nothing came" if seen is None else f"not as predicted: {seen[:60].hex()}"
            function = None if step.function is None else str(step.function)
            ends = (step.link.name, step.node, following.node)
            crossings.append(
                Crossing(
                    *ends, function, step.stack, captured, fault, index in way.clearing, tunnel
                )
            )
        return crossings

    def _seen(
        self, tap: Tap, serial: int | None, link: Link, sender: str
    ) -> tuple[str | None, bytes | None]:
        """Any tunnel, and the frame. A member's cable also has the packets of other senders."""
        underlay, other = self._lab.network.underlays.get(link.underlay or ""), None
        while (seen := self._await(tap, serial, 0)) is not None and underlay:
            tunnel, other = frames.read_tunnel(
                seen, underlay, sender, link.end_opposite(sender).node
            )
            if tunnel:
                return tunnel, other
        return None, seen or other

    def _tap_before(self, link: Link, node: str) -> Tap:
        """On an underlay, that is the router's cable to the node."""
        return self._link_tap(link.arcs_from(node)[0][0].name, node)

    def strays(self) -> dict[str, str]:
        """The services whose frames reached a host that they were not meant for, and that host."""
        strays = {}
        for plug, tap in self._witnesses.items():
            for serial in map(self._serial_in, tap.frames()):
                if serial is not None:
                    way = self._sent[serial]
                    if plug not in self._lab.cabling.customer_plugs(place_of(way.destination)):
                        strays[way.service] = plug.node
        return strays

    def _deliver(self, way: Way, size: int, tci: int | None = None) -> tuple[bytes, str | None]:
        source, destination = (
            self._customer_tap(place_of(end)) for end in (way.source, way.destination)
        )
        for _ in range(_ATTEMPTS):
            serial = len(self._sent)
            self._sent.append(way)
            frame = frames.tagged(_probe(way, self._prefix + serial.to_bytes(4), size), tci)
            try:
                source.send(way.source.selection.dressed(frame))
            except OSError as error:
                return frame, f"{way.source.at} cannot send it: {error.strerror}"
            arrived = self._await(destination, serial, _ARRIVAL_SECONDS)
            if arrived == way.destination.selection.dressed(frame, leaving=True):
                return frame, None
            if arrived is not None:
                return frame, f"changed on the way to {way.destination.at}: {arrived[:60].hex()}"
        return frame, f"lost on the way to {way.destination.at}"

    def _await(self, tap: Tap, serial: int | None, seconds: float) -> bytes | None:
        return next((each for each in tap.frames(seconds) if self._serial_in(each) == serial), None)

    def _serial_in(self, frame: bytes) -> int | None:
        _, found, rest = frame.partition(self._prefix)
        return int.from_bytes(rest[:4]) if found else None


def _probe(way: Way, mark: bytes, size: int) -> bytes:
    if carries_frames(client_of(way.path)):
        return frames.ethernet_frame(Ethertype.EXPERIMENT, mark.ljust(size, b"."))
    return frames.ipv4_frame(mark, size)
