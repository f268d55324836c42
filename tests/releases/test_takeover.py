"""The present controller takes over a release's services while they carry traffic.

The release's state and rules come from a recording. To run the release itself instead, name its
ryu-manager in PWE3_RELEASE. A folder that has no recording yet then gets one.
"""

import json
import os
import re
import sqlite3
import threading
from contextlib import ExitStack, closing, contextmanager
from itertools import count
from pathlib import Path

import pytest

from pwe3app.lab.errors import LabError, wait_for
from pwe3app.lab.frames import ipv4_frame
from pwe3app.lab.lab import Lab
from pwe3app.launch import listen_options, manager_environment
from pwe3app.model.reader import load_network
from tests.releases.record import dump
from tests.support import DATAPATH

RELEASES = sorted(Path(__file__).parent.glob("*/takeover"))
MANAGER = os.environ.get("PWE3_RELEASE")
LOST_BY_THE_RELEASE = {("0.1.0", "kernel"): {"port-nested", "vlan-mpls", "ip-nested"}}
REWRITTEN = {("0.1.0", "kernel"): {"port-mpls", "port-nested", "vlan-mpls", "ip-nested"}}
EXPLICIT_NULL = re.compile("mpls_label=[02],mpls_bos=0 actions=pop_mpls")
"""A hand-off has gained such rules since 0.2.0."""


def rules_file(folder):
    """Since 0.2.0 a release's rules depend on the datapath."""
    own = folder / f"rules-{DATAPATH}.json"
    return folder / "rules.json" if (folder / "rules.json").exists() else own


def state_file(folder):
    return rules_file(folder).with_name(rules_file(folder).stem.replace("rules", "state") + ".sql")


def lab_of(folder, state):
    file = folder / "network.yaml"
    return Lab(
        load_network(file), file=file, state=state, start_controller=False, datapath=DATAPATH
    )


def run_release(lab):
    controller = lab.controller
    environment = manager_environment(controller.network_file, controller.state, None)
    command = [MANAGER, *listen_options(), "pwe3app.app"]
    process = lab.sandbox.spawn(command, lab.sandbox.folder / "release.log", environment)

    def is_up():
        try:
            return {each["state"] for each in lab.services().values()} == {"up"}
        except LabError:
            return False

    wait_for(is_up, "the release's services to be up", 60)
    process.terminate()
    process.wait()


def record(lab, folder):
    state_file(folder).write_text(dump(lab.controller.state), encoding="utf-8")
    rules_file(folder).write_text(json.dumps(held_by(lab), indent=1), encoding="utf-8")


def restore_recording(lab, folder):
    with closing(sqlite3.connect(lab.controller.state)) as db:
        db.executescript(state_file(folder).read_text(encoding="utf-8"))
    for switch, held in json.loads(rules_file(folder).read_text(encoding="utf-8")).items():
        for meter in held["meters"]:
            lab.ofctl("add-meter", switch, meter)
        for group in held.get("groups", ()):
            lab.ofctl("add-group", switch, group)
        (file := lab.sandbox.folder / "rules").write_text("\n".join(held["rules"]))
        lab.ofctl("add-flows", switch, str(file))


def held_by(lab):
    def meters(switch):
        listed = lab.ofctl("dump-meters", switch).split("meter=")[1:]
        return [" ".join(f"meter={each}".split()).replace("= ", "=") for each in listed]

    def rules(switch):
        return sorted(map(str.strip, lab.ofctl("dump-flows", switch, "--no-stats").splitlines()))

    def groups(switch):
        return sorted(map(str.strip, lab.ofctl("dump-groups", switch).splitlines()[1:]))

    return {
        name: {"meters": meters(name), "groups": groups(name), "rules": rules(name)}
        for name in lab.network.switches
    }


def rules_of(lab, held, services):
    flows = (lab.controller.request("GET", f"services/{name}/flows").body for name in services)
    cookies = {flow["cookie"] for answer in flows for flow in answer["flows"]}
    listed = ((switch, rule) for switch in held for rule in held[switch]["rules"])
    return [each for each in listed if re.match(r"cookie=(\w+)", each[1])[1] in cookies]


class Traffic:
    """Numbered frames through every service, both ways."""

    def __init__(self, lab, stack):
        self.services = lab.network.services
        places = {end.at for spec in self.services.values() for end in spec.ends}
        self.taps = {at: stack.enter_context(lab.tap(at)) for at in places}
        self.numbers = count()
        self.under_way = {}
        self.strays = []

    def send(self):
        for name, spec in self.services.items():
            for source, destination in spec.ends, spec.ends[::-1]:
                frame = ipv4_frame(b"takeover %d." % next(self.numbers), 60)
                owed = destination.selection.dressed(frame, leaving=True)
                self.under_way[destination.at, owed] = name
                self.taps[source.at].send(source.selection.dressed(frame))

    def collect(self, seconds=0):
        for at, tap in self.taps.items():
            arrived = ((at, frame) for frame in tap.frames(seconds))
            self.strays += [each for each in arrived if not self.under_way.pop(each, None)]

    def lossless(self):
        """The services that lost nothing since the last time that this was asked."""
        for _ in range(3):
            self.collect(0.05 * bool(self.under_way))
        losing, self.under_way = set(self.under_way.values()), {}
        return self.services.keys() - losing

    @contextmanager
    def flowing(self):
        stop = threading.Event()

        def keep_sending():
            while not stop.wait(0.02):
                self.send()
                self.collect()

        (thread := threading.Thread(target=keep_sending)).start()
        try:
            yield
        finally:
            stop.set()
            thread.join()


@pytest.mark.lab
@pytest.mark.kernel
@pytest.mark.parametrize("folder", RELEASES, ids=lambda folder: folder.parent.name)
def test_no_frame_is_lost_and_only_rules_that_lose_frames_change(folder, tmp_path):
    with lab_of(folder, tmp_path / "state.db") as lab, ExitStack() as stack:
        run_release(lab) if MANAGER else restore_recording(lab, folder)
        if not rules_file(folder).exists():
            record(lab, folder)
        before, traffic = held_by(lab), Traffic(lab, stack)
        case, services = (folder.parent.name, DATAPATH), lab.network.services.keys()
        carried = services - LOST_BY_THE_RELEASE.get(case, set())
        unchanged = services - REWRITTEN.get(case, set())
        traffic.send()
        assert traffic.lossless() == carried

        with traffic.flowing():
            lab.controller.start()
            lab.wait_for_state("up", seconds=60)
            wait_for(lambda: held_by(lab) == held_by(lab), "the replaced rules to go")
        assert traffic.lossless() >= carried

        traffic.send()
        assert traffic.lossless() == services
        assert traffic.strays == []
        kept = rules_of(lab, before, unchanged)
        assert kept
        now = rules_of(lab, held_by(lab), unchanged)
        assert [each for each in now if each in kept or not EXPLICIT_NULL.search(each[1])] == kept
