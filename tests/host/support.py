"""What the tests of the running controller share."""

import re
import threading
from contextlib import contextmanager
from itertools import count

from pwe3app.lab.errors import wait_for
from pwe3app.lab.frames import ethernet_frame, tagged

EXPERIMENT = 0x88B5


def start(open_lab, network, **options):
    lab = open_lab(network, **options)
    wait_for(lab.all_connected, "the switches to connect")
    return lab


def call(lab, method, route, body=None, *, expect):
    status, answer = lab.controller.request(method, route, body)
    assert status == expect, answer
    return answer


def put(lab, name, fields, expect=201):
    return call(lab, "PUT", f"services/{name}", fields, expect=expect)


def via(path):
    return [step["node"] for step in path["steps"] if step["function"]]


def wait_until_on(lab, name, route, seconds=20):
    def is_there():
        service = lab.services()[name]
        return service["state"] == "up" and via(service["forward"]) == route

    wait_for(is_there, f"{name} to be up on {route}", seconds)


def tables(lab):
    """Every rule and meter, without counters."""
    return {
        switch: sorted(lab.ofctl("dump-flows", switch, "--no-stats").splitlines())
        + re.findall(r"meter=\d+|rate=\d+", lab.ofctl("dump-meters", switch))
        for switch in lab.network.switches
    }


def carries(lab, vlan=None):
    """Whether a frame gets from h1 to h2, and one back."""
    frame = tagged(ethernet_frame(EXPERIMENT, b"are you there?".ljust(46)), vlan)
    with lab.tap("h1") as one, lab.tap("h2") as other:
        one.send(frame)
        other.send(frame)
        return frame in other.frames(0.1) and frame in one.frames(0.1)


class Streams:
    """Numbered frames from h1 to h2 and back, on some VLANs. Each says which VLAN it left on."""

    def __init__(self):
        self.sent = set()
        self.received = []

    @property
    def lost(self):
        return self.sent - set(self.received)

    @property
    def strays(self):
        return [each for each in self.received if each not in self.sent]


@contextmanager
def streaming(lab, vlans, pause=0.003):
    streams, stop = Streams(), threading.Event()
    with lab.tap("h1") as one, lab.tap("h2") as other:
        taps = [one, other]

        def collect(seconds=0):
            for side, tap in enumerate(taps):
                frames = tap.frames(seconds)
                streams.received += [(side, each) for each in frames if b"stream" in each]

        def send():
            for number in count():
                for side, tap in enumerate(taps):
                    for vlan in vlans:
                        text = f"stream {side} {vlan} {number}".encode().ljust(46)
                        frame = tagged(ethernet_frame(EXPERIMENT, text), vlan)
                        streams.sent.add((1 - side, frame))
                        tap.send(frame)
                collect()
                if stop.wait(pause):
                    return

        thread = threading.Thread(target=send)
        thread.start()
        try:
            yield streams
        finally:
            stop.set()
            thread.join()
        for _ in range(5):
            collect(0.1 * bool(streams.lost))
