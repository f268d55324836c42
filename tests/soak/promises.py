"""What must hold, judged by the frames and by what the API says, and by nothing else."""

import math
import re
import time
from contextlib import suppress
from itertools import permutations
from pathlib import Path

from pwe3app.forwarding.rules import (
    COOKIE_PREFIX,
    SHARED_COOKIE,
    Learning,
    cookie_of,
    cookie_of_transport,
)
from pwe3app.lab.errors import LabError
from pwe3app.model.lan import number_for
from pwe3app.model.service import spec_in
from tests.soak.plant import ENDS, SWITCHES, Plant
from tests.soak.streams import Streams
from tests.storage.etcds import lose_data

_GLANCE = 8
_CACHED = 12
"""For so many rounds after a barrier, Open vSwitch may forward by a rule that is gone."""
_MOST_GROWTH_MB = 40
_LINK_PROBE, _AUDIT = "035033", 9
_MAY_STAY_DEGRADED = ("fast_reroute", "diverse_from")
_TELLS_OF_A_LOSS = re.compile(r"frames are (lost|altered) (on|by|after) ")


class Broken(Exception):
    """The first argument names the promise, and the second says how."""


class Promises:
    def __init__(self, lab):
        self.plant, self.streams = Plant(lab, self._asked), Streams(lab, self._arrived)
        self._breaches = []
        self._joined = {}
        """For each two ends that were ever asked for: by whom, and their last lawful round."""
        self._may_be = {}
        """The ends that each service may have, going by the answers."""
        self._open, self._last_asked = [], None
        self._first_memory = {}

    def raise_any_breach(self):
        if self._breaches:
            raise self._breaches[0]
        for controller in self.plant.lab.controllers:
            if (start := (log := controller.log()).find("Traceback")) >= 0:
                raise Broken("no bug is logged", log[start : start + 3000])

    def switches_come(self):
        self._eventually("a new leader takes its switches", 40, self._missing_switches)

    def states_are_true(self):
        self._eventually("a state says what frames do", 25, self._untrue_states)

    def a_stop_cuts_nothing(self, which, how):
        self.plant.finish_requests()
        self.states_are_true()
        before = self.streams.wait(5 * _GLANCE)
        whole = [way for way, got in self.streams.carried(before).items() if got == {*before}]
        wanted = {way for each in self._services() for way in _ways(each) if each["enabled"]}
        self.plant.stop(which, how)
        self.switches_come()
        rounds = range(before.stop, self.streams.wait(12 * _GLANCE).stop)
        carried = self.streams.carried(rounds)
        for way in wanted.intersection(whole):
            if lost := sorted(set(rounds) - carried.get(way, set())):
                text = f"{len(lost)} lost from {way[0]} to {way[1]}, in rounds {lost[0]}-{lost[-1]}"
                raise Broken("a restart or a takeover cuts nothing", f"{text} of {rounds}")

    def a_wiped_etcd_is_filled_again(self):
        def restorations():
            return self.plant.get("events?kind=state_restored&last=1")["events"]

        def note_the_last():
            before[:] = restorations()
            return []

        def not_yet():
            return ["no new event says so"] if restorations() == before else []

        before = []
        if len((lab := self.plant.lab).controllers) > 1:
            self._eventually("a leader has read the state", 40, note_the_last)
            lose_data(lab.etcd)
            lab.etcd.start()
            self._eventually("a wiped etcd is filled again", 40, not_yet)

    def all_is_well(self):
        """After everything was mended. Returns the services, as they can be put again."""
        self.switches_come()
        self.plant.mend()
        self._eventually("all gets well by itself", 100, self._ailments)
        services = self._services()
        found = {each["name"]: _ends(each) for each in services}
        for name, possible in self._may_be.items():
            if found.get(name) not in possible:
                raise Broken("an answer holds", f"{name} has {found.get(name)}, not {possible}")
            self._may_be[name] = {found.get(name)}
        self.raise_any_breach()
        return [(each["name"], _ends(each), _fields(each)) for each in services]

    def memory(self):
        """Each controller's megabytes, and how many it has gained since it was first seen."""
        found = []
        for pid in (each.process.pid for each in self.plant.lab.controllers):
            now = (
                int(re.search(r"VmRSS:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) >> 10
            )
            found.append((now, now - self._first_memory.setdefault(pid, now)))
        if max(gain for _, gain in found) > _MOST_GROWTH_MB:
            raise Broken("memory stays level", f"megabytes, and their growth: {found}")
        return found

    def _eventually(self, promise, seconds, complaints):
        deadline, found = time.monotonic() + seconds, ["no controller answers"]
        while time.monotonic() < deadline:
            self.raise_any_breach()
            with suppress(LabError):
                if not (found := list(complaints())):
                    return
            self.streams.wait(1)
        raise Broken(promise, "; ".join(found))

    def _services(self):
        """Once a service is seen to run, no former holder of its ends may have frames there."""
        asked = {
            x for each in self._open for ends in each.values() for x in permutations(ends or (), 2)
        }
        before, services = dict(self._joined), self.plant.get("services")["services"]
        for service in (each for each in services if each["state"] in ("up", "degraded")):
            for ends, held in before.items():
                is_rival = held[0] != service["name"] and len({*ends} - {*_ends(service)}) == 1
                if is_rival and ends not in asked and self._joined[ends] is held:
                    self._joined[ends] = held[0], min(held[1], self.streams.round + _CACHED)
        return services

    def _observe(self):
        """Services whose states held while frames were watched, and the ways that those took."""
        before = self._services()
        carried = self.streams.carried(self.streams.wait(_GLANCE))
        services = self._services()
        if [each["state"] for each in before] != [each["state"] for each in services]:
            raise LabError("states are changing")
        return services, carried.keys()

    def _untrue_states(self):
        services, carried = self._observe()
        for each in services:
            if each["state"] == ("down" if carried >= _ways(each) else "up"):
                yield f"{_describe(each)}, and frames go {sorted(carried & _ways(each))}"

    def _ailments(self):
        services, carried = self._observe()
        partners = {name for each in services for name in each["diverse_from"]}
        for each in services:
            may_lack = each["protect"] != "none" or any(map(each.get, _MAY_STAY_DEGRADED))
            may_lack |= each["name"] in partners and (each["reason"] or "").startswith("it shares")
            may_lack = may_lack and not _TELLS_OF_A_LOSS.search(each["reason"] or "")
            is_running = each["state"] == "up" or (each["state"] == "degraded" and may_lack)
            may_wait = not each["enabled"] or (each["bandwidth_mbps"] and each["state"] == "down")
            if "ends" in each and each["state"] == "degraded":
                is_running &= all(x["state"] in ("up", "degraded") for x in each["pairs"])
                may_wait = each["bandwidth_mbps"]
            if not (carried >= _ways(each) if is_running else may_wait):
                yield f"{_describe(each)}, and frames go {sorted(carried & _ways(each))}"
        wanted = {way for each in services if each["enabled"] for way in _ways(each)}
        yield from (f"frames still go from {one} to {other}" for one, other in carried - wanted)
        cookies = {COOKIE_PREFIX, *(cookie_of(x["name"]) for x in services if x["enabled"])}
        ridden = {x["id"] for x in self.plant.get("transports")["transports"]}
        riders = [x for each in services for x in each.get("pairs", [each])]
        if ridden != {x["transport_id"] for x in riders} - {None}:
            yield f"the transports are {sorted(ridden)}, which is not what the services ride"
        cookies.update(cookie_of_transport(int(each[1:])) for each in ridden)
        if any(x[end].get("inner_vlan") for x in services if x["enabled"] for end in "az"):
            cookies.add(SHARED_COOKIE)
        for lan in (x["name"] for x in services if x["enabled"] and "ends" in x):
            flows = self.plant.get(f"services/{lan}/flows")["flows"]
            cookies.update(
                [Learning(number_for(lan)).cookie], (int(x["cookie"], 16) for x in flows)
            )
        for switch in SWITCHES:
            found = re.findall(r"cookie=(\w+)", self.plant.lab.ofctl("dump-flows", switch))
            if not cookies.issuperset(int(each, 16) for each in found):
                yield f"switch {switch} has rules of no service"

    def _missing_switches(self):
        for each in self.plant.get("topology")["switches"]:
            if not each["connected"] and each["name"] not in self.plant.isolated:
                yield f"switch {each['name']} is not connected"

    def _asked(self, ends_by_name):
        for name, ends in ends_by_name.items():
            self._may_be.setdefault(name, {None}).add(ends)
            # While a LAN changes, an end that goes may meet one that comes.
            lans = (x for x in self._may_be[name] if x and x[2:] and ends and ends[2:])
            for pair in permutations({*(ends or ()), *(end for lan in lans for end in lan)}, 2):
                self._joined[pair] = name, math.inf
        was_alone, self._last_asked = not self._open, ends_by_name
        self._open.append(ends_by_name)

        def on_answer(status, text):
            if status == 500:
                self._breaches.append(Broken("no request fails for a bug", text))
            if status < 300 and was_alone and self._last_asked is ends_by_name:
                self._may_be |= {name: {ends} for name, ends in ends_by_name.items()}
            self._open.remove(ends_by_name)

        return on_answer

    def _arrived(self, way, number):
        _, last = self._joined.get(way, (None, -1))
        if way[0].startswith(_LINK_PROBE) and time.monotonic() < self.plant.wiped_at + _AUDIT:
            return  # On a leased link it shares its tag with a service, as the manual says.
        if number > last and not self._breaches:
            text = f"a frame from {way[0]} came out at {way[1]}, in round {number}"
            self._breaches.append(Broken("no frame leaves at another's end", text))


def _ends(service):
    written = service.get("ends") or (service["a"], service["z"])
    ends = ({key: x for key, x in end.items() if x is not None} for end in written)
    return tuple(next(name for name in ENDS if ENDS[name].fields == end) for end in ends)


def _fields(service):
    ends = {"a", "z", "lan_ends"}
    return spec_in(service).model_dump(mode="json", exclude_defaults=True, exclude=ends)


def _ways(service):
    return set(permutations(_ends(service), 2))


def _describe(service):
    return f"{service['name']} is {service['state']} ({service['reason']})"
