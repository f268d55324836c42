"""Runs a path of tags across three switches of another make, whose programs are on PATH.

h1 -- left -- middle == right -- h2, with two links from middle to right. Needs root.
"""

import argparse
import json
import shutil
import sys
from contextlib import ExitStack

from pwe3app.control.stepping import times
from pwe3app.lab.errors import LabError, wait_for
from pwe3app.lab.frames import ethernet_frame, tagged
from pwe3app.lab.machine.controller import Controller
from pwe3app.lab.machine.sandbox import Sandbox, inside
from pwe3app.lab.tap import Tap
from tests.switches.makes import MAKES

MTU = 1400
"""Of the services. These switches read no frame that is much larger than 1,500 bytes."""
FUNCTIONS = {"left": ["pass ethernet"], "middle": ["pass ethernet"], "right": ["pass ethernet"]}
LINKS = {
    "in": ["h1", "left:1"],
    "first": ["left:2", "middle:1"],
    "upper": ["middle:2", "right:1"],
    "lower": ["middle:3", "right:2"],
    "out": ["right:3", "h2"],
}
NETWORK = {
    "version": 1,
    "switches": {
        name: {"dpid": dpid, "profile": "openflow13", "functions": functions}
        for dpid, (name, functions) in enumerate(FUNCTIONS.items(), start=1)
    },
    "hosts": {"h1": {}, "h2": {}},
    "links": [{"name": name, "ends": ends} for name, ends in LINKS.items()],
}
SERVICE = {"a": {"at": "h1", "vlan": 10}, "z": {"at": "h2", "vlan": 20}, "mtu": MTU}


def interface_at(end):
    return end.replace(":", "-")


class Trial:
    def __init__(self, stack, start):
        self.sandbox = sandbox = stack.enter_context(Sandbox())
        (file := sandbox.folder / "network.json").write_text(json.dumps(NETWORK))
        self.controller = Controller(sandbox, file)
        self.controller.start()
        ends = [interface_at(end) for pair in LINKS.values() for end in pair]
        for one, other in zip(ends[::2], ends[1::2], strict=True):
            sandbox.run("ip", "link", "add", one, "up", "type", "veth", "peer", "name", other)
            sandbox.run("ip", "link", "set", other, "up")
        self.processes = {
            name: start(sandbox, name, each["dpid"], sorted(x for x in ends if x.startswith(name)))
            for name, each in NETWORK["switches"].items()
        }
        with inside(sandbox.namespace):
            self.taps = [stack.enter_context(Tap([host])) for host in NETWORK["hosts"]]

    def ask(self, method, route, body=None):
        status, answer = self.controller.request(method, route, body)
        if status >= 400:
            raise LabError(f"{method} {route} got {status}: {answer}")
        return answer

    def wait(self, condition, what, seconds=20):
        def holds():
            for name, processes in self.processes.items():
                if any(each.poll() is not None for each in processes):
                    raise LabError(f"the switch {name} has crashed")
            return condition()

        wait_for(holds, what, seconds)
        print(f"ok  {what}")

    def carries(self):
        one, other = self.taps
        for size in 46, MTU:
            frame = ethernet_frame(0x88B5, b"across".ljust(size))
            one.send(tagged(frame, 10))
            other.send(tagged(frame, 20))
            if tagged(frame, 20) not in other.frames(0.2) or tagged(frame, 10) not in one.frames():
                return False
        return True

    def is_up_without(self, link):
        service = self.ask("GET", "services/blue")
        return service["state"] == "up" and link not in service["forward"]["links"]

    def switches(self):
        return self.ask("GET", "topology")["switches"]

    def run(self):
        self.wait(lambda: all(x["connected"] for x in self.switches()), "the switches connect")
        self.ask("PUT", "services/blue", SERVICE)
        self.wait(lambda: self.is_up_without(None), "the service is up")
        self.wait(self.carries, "small and full frames cross, both ways")
        for each in self.switches():
            print(f"    {each['name']}: {each['description']}: {each['tests']}")

        used = self.ask("GET", "services/blue")["forward"]["links"][2]
        self.sandbox.run("ip", "link", "set", interface_at(LINKS[used][0]), "down")
        self.wait(lambda: self.is_up_without(used) and self.carries(), "a cut is repaired")
        self.sandbox.run("ip", "link", "set", interface_at(LINKS[used][0]), "up")
        self.wait(
            lambda: not any(x["reason"] for x in self.ask("GET", "topology")["links"]),
            "the link is back",
        )

        trace = self.ask("GET", "services/blue/trace")
        self.wait(lambda: trace["ok"], f"a trace finds {trace['reason'] or 'no fault'}", 0)
        self.wait(lambda: len(self.ask("POST", "discover")["cables"]) == 3, "the cables are found")
        rounds = iter(range(round(2 * times.EXAMINE / 0.4)))
        self.wait(
            lambda: not self.carries() or next(rounds, None) is None,
            "two more rounds of tests pass",
            90,
        )
        self.wait(self.carries, "frames still cross", 0)
        self.wait(lambda: "from outside" not in self.controller.log(), "no rule was rewritten", 0)
        self.ask("DELETE", "services/blue")
        self.wait(lambda: not self.carries(), "a deleted service carries nothing")

    def last_words(self):
        for log in sorted(self.sandbox.folder.glob("*.log")):
            lines = log.read_text(errors="replace").splitlines()[-12:]
            yield from (f"{log.stem}: {line}" for line in lines)


def main():
    parser = argparse.ArgumentParser("scripts/try-switch", description=__doc__)
    parser.add_argument("make", choices=MAKES)
    start, programs = MAKES[parser.parse_args().make]
    if missing := [each for each in programs if not shutil.which(each)]:
        parser.error(f"not on PATH: {', '.join(missing)}")
    with ExitStack() as stack:
        trial = Trial(stack, start)
        try:
            trial.run()
        except LabError as error:
            sys.exit("\n".join([*trial.last_words(), f"failed: {error}"]))


if __name__ == "__main__":
    main()
