"""What the benchmark measures with: streams of frames, and echo requests."""

import struct
import threading
import time
from collections import defaultdict
from contextlib import closing, contextmanager
from itertools import pairwise

from pwe3app.lab.errors import wait_for
from pwe3app.lab.frames import ethernet_frame, tagged
from pwe3app.launch import OPENFLOW_PORT

_MARK = b"gap?"
_BODY = struct.Struct("!4sBHd")
_SECONDS_BETWEEN_FRAMES = 0.0004
_ECHO_REQUEST, _ECHO_REPLY = 2, 3


@contextmanager
def repeatedly(action):
    stop = threading.Event()

    def loop():
        while not stop.is_set():
            action()

    thread = threading.Thread(target=loop)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def longest_gap(lab, ends, vlans, disturb, pause=_SECONDS_BETWEEN_FRAMES):
    """Seconds between two delivered frames, at most, of any of the VLANs in either direction."""
    arrived = defaultdict(list)
    streams = [(side, vlan) for side in (0, 1) for vlan in vlans]

    def exchange():
        for side, vlan in streams:
            body = _BODY.pack(_MARK, side, vlan, time.monotonic()).ljust(46)
            taps[side].send(tagged(ethernet_frame(0x88B5, body), vlan))
        for frame in (frame for tap in taps for frame in tap.frames()):
            if frame[18:22] == _MARK:
                _, side, vlan, sent = _BODY.unpack_from(frame, 18)
                arrived[side, vlan].append((sent, time.monotonic()))
        time.sleep(pause * len(streams))

    def wait_for_all(since):
        def flow():
            return all(arrived[each] and arrived[each][-1][0] > since for each in streams)

        wait_for(flow, "every stream to flow", 60)

    with lab.tap(ends[0]) as one, lab.tap(ends[1]) as other:
        taps = one, other
        with repeatedly(exchange):
            wait_for_all(time.monotonic())
            start = time.monotonic()
            disturb()
            wait_for_all(time.monotonic() + 0.1)
    return max(
        later - earlier
        for times in arrived.values()
        for (_, earlier), (_, later) in pairwise(times)
        if later > start
    )


@contextmanager
def echo_times(lab):
    """Yields a list that fills with the seconds that the controller takes to answer an echo."""
    times = []
    with closing(lab.sandbox.connect(OPENFLOW_PORT)) as channel, channel.makefile("rb") as replies:

        def echo():
            start = time.monotonic()
            channel.sendall(struct.pack("!BBHI", 4, _ECHO_REQUEST, 8, 1))
            kind = None
            while kind != _ECHO_REPLY:
                _, kind, length, _ = struct.unpack("!BBHI", replies.read(8))
                replies.read(length - 8)
            times.append(time.monotonic() - start)
            time.sleep(0.005)

        channel.sendall(struct.pack("!BBHI", 4, 0, 8, 0))
        with repeatedly(echo):
            yield times
