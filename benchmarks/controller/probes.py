"""What the benchmark measures with: streams of frames, and echo requests."""

import gc
import multiprocessing
import random
import struct
import threading
import time
from collections import defaultdict
from contextlib import closing, contextmanager
from functools import wraps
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


def in_its_own_process(probe):
    """Only the probe's first argument, the disturbance that it watches, runs in this process.

    A thread would time the benchmark too: parsing a large answer stops it for up to 0.1 s.
    """

    @wraps(probe)
    def run(disturb, *arguments):
        here, there = multiprocessing.Pipe()

        def have_it_disturbed():
            there.send(None)
            there.recv()

        def measure():
            gc.disable()
            there.send(probe(have_it_disturbed, *arguments))

        process = multiprocessing.get_context("fork").Process(target=measure)
        process.start()
        there.close()
        try:
            here.recv()
            disturb()
            here.send(None)
            return here.recv()
        finally:
            process.kill()
            process.join()

    return run


@in_its_own_process
def longest_gap(disturb, lab, ends, vlans, pause=_SECONDS_BETWEEN_FRAMES):
    """Seconds between two delivered frames, at most, of any of the VLANs in either direction."""
    arrived, rng = defaultdict(list), random.Random(1)
    streams = [(side, vlan) for side in (0, 1) for vlan in vlans]

    def exchange():
        # A full queue drops the end of each burst. In a fixed order, the same streams lose all.
        for side, vlan in rng.sample(streams, len(streams)):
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


@in_its_own_process
def slowest_echo(disturb, lab):
    """The most seconds that the controller takes to answer an echo request."""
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
            disturb()
    return max(times)
