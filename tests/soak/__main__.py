"""Requests and faults at random, on real switches with real frames. Needs root."""

import random
import sys
import time
from argparse import ArgumentParser
from contextlib import contextmanager
from pathlib import Path
from tempfile import NamedTemporaryFile, TemporaryDirectory

from pwe3app.lab.errors import wait_for
from pwe3app.lab.lab import Lab
from pwe3app.lab.machine.emulation import hasten_reconnection
from pwe3app.model.reader import load_network
from tests.soak import story
from tests.soak.plant import network
from tests.soak.promises import Broken, Promises
from tests.soak.story import Step

_LOG_LINES = 80


def read_options():
    parser = ArgumentParser("scripts/soak", description=__doc__)
    add = parser.add_argument
    add("--seed", type=int, default=random.randrange(10**6), help="by default a new one")
    add("--seconds", type=float, default=60, help="no chapter begins after so long (60)")
    add("--shrink", type=float, default=600, metavar="SECONDS", help="to shorten a story (600)")
    add("--sqlite", action="store_true", help="one controller, and not two with etcd")
    add("--datapath", choices=["user", "kernel"], default="user")
    add("--without", nargs="+", default=[], choices=story.WEIGHTS, help="steps to leave out")
    return parser.parse_args()


@contextmanager
def fresh_lab(options):
    with TemporaryDirectory() as folder:
        store = {"state": Path(folder, "state.db")} if options.sqlite else {"controllers": 2}
        with Lab(load_network(network()), datapath=options.datapath, **store) as lab:
            promises = Promises(lab)
            with promises.streams:
                promises.switches_come()
                hasten_reconnection(lab.sandbox)
                wait_for(promises.plant.are_links_up, "the links to come up")
                yield promises


def tell(promises, steps, told):
    """Take the steps, and then mend all. Returns steps that give a new lab the same services."""
    for step in steps:
        told.append(f"{_clock()} round {promises.streams.round}: {step}")
        actor = promises.plant if hasattr(promises.plant, step.action) else promises
        getattr(actor, step.action)(*step.arguments)
        time.sleep(step.pause)
        promises.raise_any_breach()
    told.append(f"{_clock()} round {promises.streams.round}: all is mended")
    services = sorted(promises.all_is_well(), key=lambda each: "diverse_from" in each[2])
    return [Step("put", each, 0.3) for each in services]


def soak(options):
    """Returns what was broken and the steps that led there, or None."""
    rng, start = random.Random(options.seed), time.monotonic()
    weights = {key: x for key, x in story.WEIGHTS.items() if key not in options.without}
    with fresh_lab(options) as promises:
        setting, steps = [], story.opening(rng)
        while steps or time.monotonic() < start + options.seconds:
            steps, told = steps + story.chapter(rng, weights), []
            try:
                setting, steps = tell(promises, steps, told), []
                memory = ", ".join(f"{now} MB ({gain:+})" for now, gain in promises.memory())
            except Broken as broken:
                logs = (each.log().splitlines() for each in promises.plant.lab.controllers)
                lines = sorted(x[11:] for log in logs for x in log[-_LOG_LINES:] if x[:2] == "20")
                print(*sorted(told + lines[-_LOG_LINES:]), sep="\n")
                with NamedTemporaryFile("w", prefix="soak-", suffix=".txt", delete=False) as file:
                    print(*promises.plant.evidence(), sep="\n\n", file=file)
                print(f"The rules, traces and logs are in {file.name}")
                return broken, setting + steps
            seconds = time.monotonic() - start
            print(f"{seconds:5.0f} s  {len(setting)} services, {memory}", flush=True)
    return None


def main():
    options = read_options()
    print(f"seed {options.seed}", flush=True)
    if (failure := soak(options)) is None:
        return 0
    (broken, steps), deadline = failure, time.monotonic() + options.shrink
    print("\nBroken: {}\n{}\n".format(*broken.args), flush=True)

    def fails(fewer):
        try:
            if time.monotonic() < deadline:
                with fresh_lab(options) as promises:
                    tell(promises, fewer, [])
        except Broken as again:
            return again.args[0] == broken.args[0]
        return False

    fewest = story.shortest(steps, fails)
    print(f"The shortest story that was found, {len(fewest)} steps of {len(steps)}:")
    print(*fewest, "all is mended", sep="\n")
    return 1


def _clock():
    return time.strftime("%H:%M:%S", time.gmtime(now := time.time())) + f"{now % 1:.3f}"[1:]


if __name__ == "__main__":
    sys.exit(main())
