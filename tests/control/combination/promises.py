"""What must hold through any story. Frames are the witness, and not the controller itself."""

import math
from collections import Counter, defaultdict
from functools import lru_cache
from itertools import product

from pwe3app.control.services import protection
from pwe3app.forwarding.lane import Lane
from pwe3app.forwarding.rules import COOKIE_PREFIX, is_shared, key_of
from tests.control.combination.story import CAPACITY, ENDS, NAMES
from tests.control.detours.test_at_random import cut_unheard
from tests.forwarding.end_reference import owed, own_frame

NOTICE_SECONDS = 14
"""For an audit or the probes to find any fault, and for the checks that follow."""
_CATCH_UP_SECONDS = 3
_LINK_PROBE = bytes.fromhex("035033")
_owed = lru_cache(maxsize=65536)(owed)


class Promises:
    def __init__(self, story):
        self.story, self.world = story, story.world
        self._writes = 0
        self._in_reach_since = {}
        self._must_work = {}
        self._indexed = None
        self.world.after_each_step = self._after_each_step

    def _after_each_step(self):
        world = self.world
        for name, box in world.boxes.items():
            if not box.is_connected or box.hangs_until > world.now:
                self._in_reach_since.pop(name, None)
            elif box.dpid in world.core.topology.ready:
                self._in_reach_since.setdefault(name, world.now)
        leaked, world.delivered = world.delivered, []
        if self.story.wiped_at > world.now - NOTICE_SECONDS:
            # On a leased link a link's probe shares its tag with a service, as the manual says.
            leaked = [each for each in leaked if not each[-1].startswith(_LINK_PROBE)]
        if self.story.tampered_at < world.now - NOTICE_SECONDS:
            assert leaked == [], "a probe has reached a customer"
        if self._writes != len(world.writes):
            self._writes = len(world.writes)
            self.no_frame_leaves_at_anothers_end()
            self.nothing_is_given_twice()
            for name, spec in self._must_work.items():
                assert world.carries(spec), f"the restart has cut {name}"

    def no_frame_leaves_at_anothers_end(self):
        world = self.world
        for end in ENDS:
            place, frame = world.place_of(end)[:2], own_frame(end.selection)
            world.visited.clear()
            for *exit, left in world.receive(*place, frame):
                senders = {
                    (name, far)
                    for name, far, lane in self._lanes_between(place, tuple(exit))
                    if left == _owed(lane, frame) and (far != end or self._may_reflect(name))
                }
                assert senders, (
                    f"a frame from {end} has left at {exit}, which no service ever joined"
                )
                owners = {self._owner(place, frame), self._owner(tuple(exit), left)} - {None}
                for owner in owners - {name for name, _ in senders}:
                    since = min(self._in_reach_since.get(x, world.now) for x in world.visited)
                    could_be_cut = since < world.now - _CATCH_UP_SECONDS
                    assert not could_be_cut, f"{owner} has an end, and {senders} still uses it"

    def _may_reflect(self, name):
        """A bridge does, if somebody else has removed the rule against that."""
        story = self.story
        is_lan = any(own == name and spec.is_lan for own, spec in story.has_been)
        return is_lan and story.tampered_at > self.world.now - NOTICE_SECONDS

    def _lanes_between(self, entry, exit):
        """Of all the services that there have been."""
        world, has_been = self.world, self.story.has_been
        if self._indexed != (state := (world.network, len(has_been))):
            self._indexed, self._lanes = state, defaultdict(list)
            for name, spec in has_been:
                # While a LAN changes, an end that goes may meet one that comes.
                lans = (x for own, x in has_been if own == name and x.is_lan and spec.is_lan)
                for near, far in product(
                    {*spec.ends, *(x for y in lans for x in y.ends)}, repeat=2
                ):
                    lane = Lane((), spec.protocol != "ip", near.selection, far.selection)
                    places = world.place_of(near)[:2], world.place_of(far)[:2]
                    self._lanes[places].append((name, far, lane))
        return self._lanes[entry, exit]

    def _owner(self, place, frame):
        """The service that has surely been given these frames of the port."""

        def takes(spec):
            ends = [end.selection for end in spec.ends if self.world.place_of(end)[:2] == place]
            return any(_owed(Lane((), True, end, end), frame) for end in ends)

        sure = (
            name for name, specs in self.story.may_be.items() if all(x and takes(x) for x in specs)
        )
        return next(sure, None)

    def nothing_is_given_twice(self):
        holders, held = {}, {}
        for each in {x for users in self.world.core.holdings._at_port.values() for x in users}:
            entries = (*each.transit.entries, *each.detour_rules.entries)
            keys = [(dpid, key_of(entry)) for dpid, entry in entries if not is_shared(entry)]
            assert len(keys) == len(set(keys))
            assert all(holders.setdefault(key, each.service) is each.service for key in keys)
            for way in self._ways_of(each):
                hops = (hop for lane in way.circuit.lanes for hop in lane.hops[:-1])
                for port, times in Counter((hop.switch, hop.out_port) for hop in hops).items():
                    shares, mbps = held.setdefault(port, Counter()), each.circuit.bandwidth_mbps
                    shares[each.service.name] = max(shares[each.service.name], times * (mbps or 0))
        assert all(shares.total() <= CAPACITY for shares in held.values())

    def _ways_of(self, live):
        """A rider counts once it is let on, on whichever circuit its transport uses."""
        transport = self.world.core.transports.under(live)
        return (
            (transport.in_use if live is live.service.active else ())
            if transport
            else [live] * (not live.rides)
        )

    def states_are_true(self):
        """Once there has been time to notice whatever has happened."""
        world = self.world
        world.run(NOTICE_SECONDS)
        all_in_reach = all(box.is_connected for box in world.boxes.values())
        for service in world.core.services:
            (state, reason), works = world.status(service.name), world.works(service.name)
            if service.is_lan and state in ("degraded", "down"):
                some = any(set(left) & set(due) for left, due in world.deliveries(service.spec))
                is_unsure = not all_in_reach or "former ends" in reason
                assert some == (state == "degraded") or is_unsure, (service.name, state, reason)
            elif state == "up" or (state == "degraded" and all_in_reach):
                assert works, (service.name, state, reason)
            elif state == "down" and "former ends" not in reason:
                assert not works, (service.name, state, reason)
            if state == "up" and service.spec.fast_reroute:
                self._survives(service, self.story.links)
        counts, uncounted = world.core.upkeep.reports.counts()
        counts.update(world.status(each.name).state for each in uncounted)
        assert counts == Counter(world.status(each.name).state for each in world.core.services)

    def _survives(self, service, links):
        for link in links:
            with cut_unheard(self.world, [link]):
                assert self.world.works(service.name), (service.name, link)

    def a_restart_cuts_nothing(self):
        """Of the services that carry frames, and whose settings are known and stay."""
        world, story = self.world, self.story
        story.collect_answers()
        story.end_refusals()
        stored = world.store.load(world.network).services
        is_calm = all(len(specs) == 1 for specs in story.may_be.values())
        is_calm &= not world.filters or story.filtered_at < world.now - NOTICE_SECONDS
        on_their_ends = all(
            record.active and service.claims and set(record.active.accesses) <= set(service.claims)
            and all(set(x.accesses) <= set(service.claims) for x in record.retiring)
            for service in world.core.services.with_parts(world.core.services)
            if (record := stored.get(service.name)) and service.spec.wants_path
        )  # fmt: skip
        for name, (spec, *_) in story.may_be.items() if is_calm and on_their_ends else ():
            if spec and spec.enabled and world.carries(spec):
                self._must_work[name] = spec
        story.crash()
        world.run(4)
        self._must_work = {}

    def none_could_be_better_off(self):
        world = self.world
        for service in world.core.services.with_parts(world.core.services):
            before = world.core.upkeep.status(service)
            if service.is_lan or not service.spec.enabled:
                continue
            if service.spec.transport == "shared" and service.own_path:
                preview = world.call(world.core.previewer.preview(service.name, service.spec))
                could_share = preview.routes and "dedicated" not in "".join(preview.cautions)
                assert not could_share, f"{service.name} has a path of its own"
            elif before.state not in ("up", "disabled") and not service.spec.pinned:
                preview = world.call(world.core.previewer.preview(service.name, service.spec))
                is_shared_path = "it shares" in before.reason
                assert (
                    preview.reason
                    or is_shared_path
                    or "run out" in before.reason
                    or "hand-off" in before.reason
                ), before
                has_no_path = before.state in ("down", "pending")
                assert not (has_no_path and preview.routes) or "run out" in before.reason, before

    def it_rests(self):
        world = self.world
        searches, writes = world.searches, len(world.writes)
        world.run(30)
        way_of = world.core.transports.way_of
        stuck = sum(
            world.core.upkeep.status(x).state not in ("up", "disabled")
            or world.core.upkeep._charts[way_of(x)].revert_at < math.inf  # Its best path is full.
            or (x.spec.transport == "shared" and x.own_path is not None)
            for x in world.core.services.with_parts(world.core.services)
        )
        assert world.searches - searches <= 40 * stuck
        assert stuck or len(world.writes) == writes
        assert len(world.core.scheduler._due) < 100

    def all_is_as_wanted(self):
        world, services = self.world, self.world.core.services
        wanted, records = set(), {}
        for name in NAMES:
            assert (services[name].spec if name in services else None) in self.story.may_be[name]
        assert {x.rides for x in services.with_transports} - {0} == services.transports.keys()
        for service in services.with_transports:
            records[service.name] = service.record()
            assert service.retiring == service.clearing == []
            assert service.spec.wants_path or service.circuits == ()
            wanted.update(service.active.ingress.entries if service.active else ())
            for each in service.in_use:
                wanted.update(each.transit.entries, each.detour_rules.entries)
            if service.spec.fast_reroute and not service.is_inner and world.works(service.name):
                ways = map(world.core.transports.way_of, services.with_parts([service]))
                unprotected = [
                    x for y in ways for x in protection.unprotected(world.core.topology, y)
                ]
                self._survives(service, set(self.story.links) - set(unprotected))

        installed = {(box.dpid, x) for box in world.boxes.values() for x in box.table.values()}
        assert {x for x in installed if getattr(x[1], "cookie", None) != COOKIE_PREFIX} == wanted
        assert world.store.load(world.network).services == records

    def detours_have_room(self):
        way_of = self.world.core.transports.way_of
        services = self.world.core.services.with_parts(self.world.core.services)
        ways = ((way_of(x).active, x.active) for x in services if x.active)
        actives = [(way.circuit, own.circuit.bandwidth_mbps or 0) for way, own in ways if way]
        for link in self.story.links:
            load = Counter()
            for circuit, mbps in actives:
                for lane, detours in circuit.ways:
                    taken = next((x.lane for x in detours if link in x.protects), lane)
                    for hop in taken.hops[:-1]:
                        load[hop.switch, hop.out_port] += mbps
            assert max(load.values(), default=0) <= CAPACITY

    def all_is_given_back(self):
        world, holdings = self.world, self.world.core.holdings
        for service in world.core.services:
            world.call(world.core.requests.delete(service.name))
        world.settle()
        assert not any(pool.taken for pool in holdings._numbers._pools.values())
        assert not holdings.bandwidth.reserved_mbps()
        assert not any([world.core.upkeep._charts, *world.core.upkeep._listeners._waiting.values()])
        assert not any(x for x in vars(holdings.bandwidth).values() if isinstance(x, dict))
        assert not any(table.beneath for table in world.core.reconciler._tables.values())
