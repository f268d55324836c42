"""Frames that go in at every customer's end all the time, and where they come out."""

import re
import threading
import time
from collections import defaultdict, deque
from contextlib import ExitStack
from itertools import count

from pwe3app.lab.frames import ipv4_frame, tagged
from tests.soak.plant import ENDS

SECONDS_BETWEEN_ROUNDS = 0.025
_ROUNDS_KEPT = 4000
_TEXT = re.compile(rb"soak (\S+) (\d+);")


class Streams:
    """Time is counted in rounds, in each of which every end sends one frame."""

    def __init__(self, lab, on_arrival):
        self.round = 0
        self._lab = lab
        self._on_arrival = on_arrival
        self._arrived = defaultdict(lambda: deque(maxlen=_ROUNDS_KEPT))
        self._stop = threading.Event()

    def __enter__(self):
        with ExitStack() as undo:
            hosts = {end.fields["at"] for end in ENDS.values()}
            self._taps = {host: undo.enter_context(self._lab.tap(host)) for host in hosts}
            (thread := threading.Thread(target=self._keep_sending)).start()
            undo.callback(thread.join)
            undo.callback(self._stop.set)
            self._undo = undo.pop_all()
        return self

    def __exit__(self, *_):
        self._undo.close()

    def wait(self, rounds):
        """Returns the rounds that were sent meanwhile, once their frames have had time to come."""
        watched = range(self.round + 1, self.round + 1 + rounds)
        while self.round < watched.stop + 4:
            time.sleep(SECONDS_BETWEEN_ROUNDS)
        return watched

    def carried(self, rounds):
        """By the ends where they went in and came out, those of these rounds that arrived."""
        found = {way: set(rounds) & {*each.copy()} for way, each in self._arrived.copy().items()}
        return {way: numbers for way, numbers in found.items() if numbers}

    def _keep_sending(self):
        for self.round in count():
            for index, (name, end) in enumerate(ENDS.items()):
                frame = ipv4_frame(f"soak {name} {self.round};".encode(), 64)
                frame = frame[:10] + bytes([0xEE, index]) + frame[12:]  # Or a LAN would see a loop.
                for tag in reversed(end.tags):
                    frame = tagged(frame, tag)
                self._taps[end.fields["at"]].send(frame)
            if self._stop.wait(SECONDS_BETWEEN_ROUNDS):
                return
            for host, tap in self._taps.items():
                for frame in tap.frames():
                    text = _TEXT.search(frame)
                    way = text[1].decode() if text else frame.hex(), _end_of(host, frame)
                    self._arrived[way].append(number := int(text[2]) if text else self.round)
                    self._on_arrival(way, number)


def _end_of(host, frame):
    tags = ()
    while frame[12 + 4 * len(tags) :].startswith((b"\x81\x00", b"\x88\xa8")):
        tags += (int.from_bytes(frame[14 + 4 * len(tags) :][:2]) & 0xFFF,)
    ours = (name for name, end in ENDS.items() if (end.fields["at"], end.tags) == (host, tags))
    return next(ours, f"{host} under the tags {tags}")
