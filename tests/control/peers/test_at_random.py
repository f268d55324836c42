"""Requests and faults at several controllers, whose messages are lost, repeated and late.

More seeds: PWE3_TEST_SEEDS=0:500. A failure prints its story.
"""

import os
from functools import partial

import pytest

from pwe3app.control.errors import Refused
from pwe3app.control.stepping.times import RENDEZVOUS
from pwe3app.forwarding.lane import Lane
from pwe3app.forwarding.rules import COOKIE_PREFIX
from pwe3app.model.service import End, ServiceSpec
from tests.control.combination.fields import random_fields
from tests.control.combination.promises import NOTICE_SECONDS
from tests.control.combination.story import FILTERS
from tests.control.peers.federation import Domain, DomainWithStandby, Federation
from tests.control.peers.networks import LINKS, four_domains
from tests.forwarding.end_reference import owed, own_frame
from tests.forwarding.pipeline import KERNEL

SEEDS = range(*map(int, os.environ.get("PWE3_TEST_SEEDS", "0:5").split(":")))
SERVICES = [("west", "blue"), ("west", "red"), ("west", "teal"), ("east", "blue")]
_SELECTIONS = [{"vlan": 2}, {"vlan": 11}, {"vlan": "untagged"}, {"vlan": 99, "inner_vlan": 2}]
_AGREED = {"label_in": 777, "label_out": 888, "next_hop": "02:00:00:00:00:99"}
WEST, EAST = (
    [End(domain=domain, at=host, **x) for x in _SELECTIONS] + [End(domain=domain, at=port, **last)]
    for domain, host, port, last in [
        ("west", "h1", "w1:20", {}),
        ("east", "h2", "e2:20", {"pseudowire": _AGREED}),
    ]
)
INNER_NAMES = ("n2", "s2", "n-short", "n-a", "n-b", "s-a", "s-b", "w-spare")


class Story:
    def __init__(self, seed):
        kind = DomainWithStandby if seed % 4 == 3 else Domain
        self.all = Federation(four_domains(), seed, kind, durations=True)
        self.rng, self.told, self.undoings = self.all.rng, [], []
        self.may_be = {key: [None] for key in SERVICES}
        self.open, self.has_been, self.removed = {}, set(), set()
        self._writes, self._must_work, self._crashed_at = 0, [], 0
        if seed % 3 == 1:
            for name in "w1", "n1", "e1":
                self.all.home_of(name).boxes[name].make = KERNEL
                self.all.home_of(name).restart()
        self.all.after_each_step = self._watch

    def act(self):
        weights = {
            self.put: 6,
            self.delete: 1.5,
            self.reroute: 1,
            self.cut: 2,
            self.lose_frames: 1,
            self.disconnect: 0.7,
            self.crash: 2,
            self.cut_off: 1,
            self.garble: 1,
            self.fill_disk: 0.4,
            self.drain: 1,
            self.remove_segment: 0.5,
            self.undo: 6,
            self.pause: 1,
        }
        (action,) = self.rng.choices(list(weights), list(weights.values()))
        self.told.append(f"{self.all.now:.3f} {action.__name__}")
        self.told[-1] += f" {action() or ''}"
        self.all.run(self.rng.choice([0, 0.01, 0.05, 0.2, 0.6, 2]))
        self.collect()

    # Requests

    def put(self):
        rng, key = self.rng, self.rng.choice(SERVICES)
        a, z = rng.sample([rng.choice(WEST), rng.choice(EAST)], 2)
        if (present := self.may_be[key][-1]) and rng.random() < 0.6:
            a, z = present.ends
        fields = random_fields(rng, [], may_be_ip=not (a.pseudowire or z.pseudowire), sharing=0.03)
        fields |= {"avoid": ["north"]} if fields.get("avoid") else {}
        fields |= {"via": ["w-spare" if key[0] == "west" else "e"]} if fields.get("via") else {}
        fields |= {"max_delay_ms": 5.5} if fields.get("max_delay_ms") else {}
        spec = ServiceSpec(a=a, z=z, **fields)
        return self._submit(key, lambda requests: requests.put(key[1], spec), spec)

    def delete(self):
        key = self.rng.choice(SERVICES)
        return self._submit(key, lambda requests: requests.delete(key[1]), None)

    def reroute(self):
        key = self.rng.choice(SERVICES)
        return self._submit(key, lambda requests: requests.reroute(key[1]), *self.may_be[key])

    def _submit(self, key, request, *outcomes):
        if key not in self.open:
            core = self.all[key[0]].core
            self.open[key] = core.submit(request(core.requests)), outcomes, self.may_be[key][:]
            self.may_be[key] += outcomes
            self.has_been.update(filter(None, outcomes))
            return key, outcomes[0] and outcomes[0].model_dump(exclude_defaults=True)
        return None

    def collect(self):
        for key, (answer, outcomes, before) in list(self.open.items()):
            if answer.done:
                del self.open[key]
                try:
                    answer.result()
                    self.may_be[key] = list(outcomes)
                except Refused as error:
                    self.told.append(f"  {key} refused: {error}")
                    self.may_be[key] = before

    def remove_segment(self):
        domain = self.rng.choice([*self.all])
        if held := [each for each in domain.core.services if each.peer]:
            segment = self.rng.choice(held)
            self.removed.add((segment.peer, segment.spec.service))
            domain.core.submit(self._or_refused(domain.core.requests.delete(segment.name, "ops")))
            return segment.name
        return None

    async def _or_refused(self, request):
        try:
            await request
        except Refused as error:
            self.told.append(f"  refused: {error}")

    def drain(self):
        link = self.rng.choice(LINKS)
        domain = self.rng.choice([x for x in self.all if link in x.network.links])
        domain.core.submit(self._or_refused(domain.core.requests.drain(link)))
        return link, domain.network.domain

    # Faults

    def cut(self):
        self.all.set_link(link := self.rng.choice(LINKS), False)
        self.undoings.append(partial(self.all.set_link, link, True))
        return link

    def lose_frames(self):
        end = self.rng.choice(self.all.network.links[self.rng.choice(LINKS)].ends)
        filters = self.all.home_of(end.node).filters
        filters[end] = FILTERS[index := self.rng.randrange(len(FILTERS))]
        self.undoings.append(partial(filters.pop, end, None))
        return end, index

    def disconnect(self):
        name = self.rng.choice(list(self.all.network.switches))
        self.all.home_of(name).disconnect(name)
        self.undoings.append(partial(self.all.home_of(name).connect, name))
        return name

    def crash(self):
        name = self.rng.choice(list(self.all.domains))
        self.collect()
        self.open = {key: each for key, each in self.open.items() if key[0] != name}
        self.all[name].crash()
        self._crashed_at = self.all.now
        for switch in self.all[name].boxes:
            self.all[name].connect(switch)
        return name

    def cut_off(self):
        self.all.cut_off.add(name := self.rng.choice(list(self.all.domains)))
        self.undoings.append(partial(self.all.cut_off.discard, name))
        return name

    def garble(self):
        self.all.mishaps = self.rng.choice([0.05, 0.3])
        self.undoings.append(partial(setattr, self.all, "mishaps", 0))

    def fill_disk(self):
        (domain := self.rng.choice([*self.all])).disk_is_full = True
        self.undoings.append(partial(setattr, domain, "disk_is_full", False))
        return domain.network.domain

    def undo(self):
        if self.undoings:
            (undoing := self.undoings.pop(self.rng.randrange(len(self.undoings))))()
            return undoing.func.__name__, undoing.args[-2:]
        return None

    def mend(self):
        while self.undoings:
            self.undo()
        self.all.run(15)
        for domain in self.all:
            for link in list(domain.core.topology.drains):
                domain.call(domain.core.requests.undrain(link))
        for _ in range(11):  # A late message may reserve anew, and that has to expire.
            is_calm = all(x.status(y.name).state == "up" for x in self.all for y in x.core.services)
            if is_calm and self.all.last_due < self.all.now + 10:
                break
            self.all.run(10)
        self.collect()

    # Promises

    def _watch(self):
        for domain in self.all:
            leaked, domain.delivered = domain.delivered, []
            # A controller that restarts forgets the probes that it had agreed to catch.
            assert not leaked or self.all.now < self._crashed_at + RENDEZVOUS, "a probe has leaked"
        if self._writes != (writes := sum(len(each.writes) for each in self.all)):
            self._writes = writes
            for end in *WEST, *EAST:
                self._no_frame_strays_from(end)
            for spec in self._must_work:
                assert self.all.carries(spec), "a restart has cut a service"

    def _no_frame_strays_from(self, end):
        place_of = self.all.place_of
        switch, port = place_of(end)
        frame = own_frame(end.selection)
        for *exit, left in self.all.home_of(switch).receive(switch, port, frame):
            assert any(
                left == owed(Lane((), spec.protocol != "ip", near.selection, far.selection), frame)
                for spec in self.has_been
                for near, far in (spec.ends, spec.ends[::-1])
                if (place_of(near), place_of(far)) == ((switch, port), tuple(exit))
            ), f"a frame from {end} has left at {exit}, which no service ever joined"

    def services(self):
        return [(x, y) for x in self.all for y in x.core.services if not y.peer]

    def pause(self):
        """The controllers can talk again, and have time to notice whatever has happened."""
        self.all.mishaps, self.all.cut_off = 0, set()
        self.all.run(NOTICE_SECONDS + 6)
        self.collect()
        all_in_reach = all(box.is_connected for x in self.all for box in x.boxes.values())
        for domain, service in self.services():
            (state, reason), works = domain.status(service.name), self.all.carries(service.spec)
            if state == "up" or (state == "degraded" and all_in_reach):
                assert works, (service.name, state, reason)
            elif state == "down" and "former ends" not in reason:
                assert not works, (service.name, state, reason)

    def a_restart_cuts_nothing(self):
        self._must_work = [x.spec for _, x in self.services() if self.all.carries(x.spec)]
        for _ in range(3):
            self.told.append(f"{self.all.now:.3f} crash {self.crash()}")
            self.all.run(self.rng.choice([0.1, 4]))
        self.all.run(13)  # Two calls in a row may have died with a controller.
        self._must_work = []

    def all_agree(self):
        assert not self.open
        wanted = set()
        for key, specs in self.may_be.items():
            services = self.all[key[0]].core.services
            assert (services[key[1]].spec if key[1] in services else None) in specs
        for _, service in self.services():
            assert service.stitches == tuple(filter(None, [service.stitch]))
            parts = service.stitch.parts if service.stitch else ()
            wanted |= {(x.contact.domain, x.id) for x in parts if not x.report.denial}
        segments = [(x.network.domain, y) for x in self.all for y in x.core.services.segments]
        assert {(domain, each.spec.id) for domain, each in segments} == wanted
        assert all(each.spec.phase == "open" for _, each in segments)
        for domain in self.all:
            records = {x.name: x.record() for x in domain.core.services.with_transports}
            assert domain.store.load(domain.network).services == records

    def none_could_be_better_off(self):
        for domain, service in self.services():
            state, reason = domain.status(service.name)
            is_excused = (domain.network.domain, service.name) in self.removed
            if state in ("down", "pending") and not (is_excused or service.spec.pinned):
                domain.call(self._or_refused(domain.core.requests.reroute(service.name)))
                assert domain.status(service.name).state == state, (service.name, reason)

    def peers_were_told_nothing_inner(self):
        for _, text in self.all.answers:
            assert not [name for name in INNER_NAMES if f"{name} " in text or f'"{name}' in text]

    def all_is_given_back(self):
        for domain, service in self.services():
            domain.call(domain.core.requests.delete(service.name))
        self.all.run(5)
        for domain in self.all:
            holdings = domain.core.holdings
            assert domain.core.services.with_transports == []
            assert not any(pool.taken for pool in holdings._numbers._pools.values())
            assert not holdings.bandwidth.reserved_mbps()
            entries = (each for box in domain.boxes.values() for each in box.table.values())
            assert [x for x in entries if getattr(x, "cookie", None) != COOKIE_PREFIX] == []
            assert not any(each.parts for each in domain.core.peers.liaisons.values())


@pytest.mark.parametrize("seed", SEEDS)
def test_all_agree_once_they_can_talk_again(seed):
    story = Story(seed)
    try:
        for _ in range(50):
            story.act()
        story.mend()

        story.pause()
        story.all_agree()
        story.a_restart_cuts_nothing()
        story.none_could_be_better_off()
        story.peers_were_told_nothing_inner()
        story.all_is_given_back()
    finally:
        lines = (f"{x[:8]} {d.network.domain:5}{x[8:]}" for d in story.all for x in d.lines)
        print(*story.told, *sorted(lines)[-150:], f"{story.all.now:.3f} the end", sep="\n")
