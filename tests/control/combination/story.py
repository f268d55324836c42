"""Draws a network, and then requests and faults of every kind, with every field of a service."""

import math
from functools import partial

from pwe3app.control.errors import Refused
from pwe3app.forwarding.rules import Group
from pwe3app.model.reader import load_network
from pwe3app.model.service import End, ServiceSpec
from tests.control.combination.fields import as_a_lans, random_fields
from tests.control.networks import three_ways
from tests.control.world import World, WorldWithStandby
from tests.forwarding.pipeline import KERNEL

CAPACITY = 100
NAMES = ["s0", "s1", "s2", "s3"]
_AGREED = {"label_in": 777, "label_out": 888, "next_hop": "02:00:00:00:00:99"}
_SET = {"vlan": "21-24"}
_ON_A_TRUNK = [
    *({"vlan": vlan} for vlan in (2, 3, 11, 22, "untagged")),
    *({"vlan": 99, "inner_vlan": vlan} for vlan in (2, 11)),
]
A_ENDS = [*({"at": "h1", **x} for x in _ON_A_TRUNK), {"at": "pe1:20"}, {"at": "pe1:21", "vlan": 2}]
Z_ENDS = [
    *({"at": "pe2:1", **x} for x in _ON_A_TRUNK),
    *({"at": "pe2:20"}, {"at": "far2:20"}, {"at": "pe2:21", "pseudowire": _AGREED}),
]
"""All services draw from these, so ends change hands. Some VLANs are also marks of ours."""
SETS = {"at": "h1", **_SET}, {"at": "pe2:1", **_SET}
VXLAN_ENDS = [{"at": "pe2:22", "vxlan": {"remote": "203.0.113.9", "vni": vni}} for vni in (1, 2)]
ENDS = [End(**each) for each in (*A_ENDS, *Z_ENDS, *SETS, *VXLAN_ENDS)]

USUAL = {"refuses": lambda entry: False, "disk_is_full": False, "is_limited": False}
FILTERS = [
    lambda frame: None,
    lambda frame: None if frame[12:14] == b"\x88\x47" else frame,
    lambda frame: None if frame[12:14] == b"\x81\x00" else frame,
]


def network_for(seed):
    network = three_ways(capacity_mbps=CAPACITY)
    links, switches = network["links"], network["switches"]
    for name in "pe2", "lsr":
        switches[name]["functions"] = [
            *switches[name]["functions"],
            "pass mpls",
            "adapt mpls in vlan",
        ]
    if seed % 3:  # Transports have more ways than one.
        for name in ("pe1", "far1", "far2", "bridge")[: 2 + seed % 3]:
            switches[name]["functions"] = [*{*switches[name]["functions"], "pass mpls"}]
            switches[name]["functions"].sort()
    if seed % 4 == 1:  # The way back cannot mirror the way there.
        links[2]["oneway"] = True
    if seed % 3 == 0:
        links[5]["risks"] = links[6]["risks"] = ["duct"]
    if seed % 5 == 2:
        links[4] |= {"vlans": "100-102", "protocols": ["vlan"]}
    if seed % 2:
        links.append({"ends": ["bridge:3", "pe2:5"], "name": "bridge3", "capacity_mbps": CAPACITY})
    if seed % 5 in (0, 3):
        members = {f"{name}:22": f"192.0.2.{n}" for n, name in enumerate(("pe1", "pe2", "far2"), 1)}
        network["underlays"] = {"wan": {"members": members, "capacity_mbps": CAPACITY}}
        more = ["adapt ethernet in ip", "adapt ip in ip", "pass ip", "adapt mpls in ip"]
        for name in "pe1", "pe2", "far2":
            switches[name] |= {"functions": [*switches[name]["functions"], *more], "profile": "ovs"}
    return network


class Story:
    def __init__(self, seed):
        kind = WorldWithStandby if seed % 4 == 3 else World
        self.source = network_for(seed)
        self.world = world = kind(self.source, seed, connect=False, durations=True)
        self.rng = world.rng
        self.links = [link["name"] for link in self.source["links"][2:]]
        self.sharing = self.rng.choice([0.1, 0.3, 0.7])
        self.bridging = 0.3 * (seed % 3 == 1)
        self.open_requests = []
        self.may_be = {name: [None] for name in NAMES}
        """What each service may be, going by the answers that its requests got."""
        self.has_been = set()
        self.told = []
        self.filtered_at = self.tampered_at = self.wiped_at = 0
        self.undoings = []
        if seed % 7 == 5:
            world.boxes["pe1"].make = KERNEL
        if seed % 6 == 4:
            world.boxes["bridge"].description = "Another make"
        world.restart()
        for name in NAMES * 2:
            if not self.may_be[name][0]:
                spec = self.random_spec(name)
                self.submit(world.core.requests.put(name, spec), {name: spec})
                world.run(5, until=lambda: all(answer.done for answer, _ in self.open_requests))
                self.collect_answers()

    def random_spec(self, name):
        rng = self.rng
        far = Z_ENDS + VXLAN_ENDS * bool(self.world.network.underlays)
        a, z = SETS if rng.random() < 0.08 else (rng.choice(A_ENDS), rng.choice(far))
        present = self.may_be[name][-1]
        if present and rng.random() < 0.5:
            a, *_, z = (end.model_dump() for end in present.ends)
        may_be_ip = a.get("vlan") != _SET["vlan"] and not (z.get("pseudowire") or z.get("vxlan"))
        others = [each for each in NAMES if each != name and self.may_be[each][-1]]
        fields = random_fields(rng, others, may_be_ip=may_be_ip, sharing=self.sharing)
        if rng.random() < (0.8 if present and present.is_lan else self.bridging):
            staying = (
                [x.model_dump() for x in present.ends[1:3]] if present and present.is_lan else []
            )
            ends = dict.fromkeys(End(**x) for x in (a, z, *staying, rng.choice(A_ENDS + far)))
            if len(ends) > 1:
                return ServiceSpec(ends=[*ends], **as_a_lans(rng, fields))
        return ServiceSpec(a=a, z=z, **fields)

    def submit(self, request, outcomes=None):
        """A service has one request open at a time here, which keeps its outcome knowable."""
        outcomes = outcomes or {}
        if any(names.keys() & outcomes for _, names in self.open_requests):
            return request.close()
        for name, spec in outcomes.items():
            self.may_be[name].append(spec)
            self.has_been.update([(name, spec)] if spec else [])
            self.told.append(f"  {name}: {spec and spec.model_dump(exclude_defaults=True)}")
        return self.open_requests.append((self.world.core.submit(request), outcomes))

    def collect_answers(self):
        for answer, outcomes in [each for each in self.open_requests if each[0].done]:
            self.open_requests.remove((answer, outcomes))
            try:
                answer.result()
                self.may_be |= {name: [spec] for name, spec in outcomes.items()}
            except Refused:
                for name in outcomes if not self.world.core.saver.failure else ():
                    self.may_be[name].pop()

    def crash(self):
        self.collect_answers()
        self.open_requests.clear()
        self.world.crash()
        for name in self.rng.sample(list(self.world.boxes), len(self.world.boxes)):
            if self.rng.random() < 0.95:
                self.world.connect(name)
                self.world.run(self.rng.choice([0, 0, 0.05, 0.5]))
            else:
                self.undoings.append(
                    (self.world.now + 5, f"{name} is late", partial(self.world.connect, name))
                )

    def act(self, **checks):
        """``checks`` are more things that may happen, each with its weight."""
        world, rng = self.world, self.rng
        requests, name = world.core.requests, rng.choice(NAMES)
        switch, link = rng.choice(list(world.boxes)), rng.choice(self.links)
        box, spec = world.boxes[switch], self.random_spec(name)
        several = {each: self.random_spec(each) for each in rng.sample(NAMES, 2)}
        ends = rng.sample(world.network.links[link].ends, rng.randint(1, 2))
        if world.network.underlays and rng.random() < 0.4:
            members = rng.sample([*world.network.underlays["wan"].members], 2)
            pair = world.network.pair_link("wan", *members)
            link, ends = pair.legs[0].name, rng.sample(pair.ends, rng.randint(1, 2))
        refuses = rng.choice([lambda _: rng.random() < 0.5, lambda entry: isinstance(entry, Group)])
        filters, drained = (
            dict.fromkeys(ends, rng.choice(FILTERS)),
            rng.choice([switch, link, link, *world.network.at_risk]),
        )

        def until_later(do, undo):
            do()
            self.undoings.append((world.now + rng.choice([0.01, 0.3, 2, 6, 30]), what, undo))

        def setting(holder, name, value):
            usual = USUAL[name]
            return partial(
                until_later, *(partial(setattr, holder, name, x) for x in (value, usual))
            )

        def fault(do, undo, *arguments):
            return partial(until_later, partial(do, *arguments), partial(undo, *arguments))

        actions = {
            "put": (8, lambda: self.submit(requests.put(name, spec), {name: spec})),
            "create two": (1, lambda: self.submit(requests.create_all(several), several)),
            "put two": (2, lambda: self.submit(requests.put_all(several), several)),
            f"delete {name}": (1, lambda: self.submit(requests.delete(name), {name: None})),
            f"reroute {name}": (2, lambda: self.submit(requests.reroute(name))),
            "reload": (1, lambda: self.submit(world.core.reload(load_network(self.source)))),
            f"drain {drained}": (1, fault(self.drain, self.undrain, drained)),
            f"cut {link}": (6, fault(self.cut, self.restore, link)),
            f"filter at {ends}": (2, fault(self.filter, self.unfilter, filters)),
            f"disconnect {switch}": (2, fault(world.disconnect, world.revive, switch)),
            f"kill {switch}": (1, fault(world.kill, world.revive, switch)),
            f"{switch} refuses": (1, setting(box, "refuses", refuses)),
            f"{switch} limits its frames": (1, setting(box, "is_limited", True)),
            "disk is full": (1, setting(world, "disk_is_full", True)),
            f"{switch} hangs": (1, lambda: setattr(box, "hangs_until", world.now + 2)),
            "store stalls": (1, lambda: setattr(world, "store_stalls_until", world.now + 3)),
            f"tamper with {switch}": (1, partial(self.tamper, box)),
            f"wipe {switch}": (0.5, partial(self.wipe, box)),
            "crash": (1, self.crash),
            **checks,
        }
        (what,) = rng.choices(list(actions), [weight for weight, _ in actions.values()])
        self.told.append(f"{world.now:.3f} {what}")
        actions[what][1]()
        world.run(rng.choice([0, 0.002, 0.02, 0.1, 0.4, 1.5]))
        self.undo(until=world.now)
        self.collect_answers()

    def undo(self, until):
        for each in [each for each in self.undoings if each[0] <= until]:
            self.undoings.remove(each)
            self.told.append(f"{self.world.now:.3f} end of: {each[1]}")
            each[2]()

    def cut(self, link):
        self.world.set_link(link, False)

    def restore(self, link):
        self.world.set_link(link, True)

    def drain(self, name):
        self.submit(self.world.core.requests.drain(name))

    def undrain(self, name):
        self.submit(self.world.core.requests.undrain(name))

    def filter(self, filters):
        self.world.filters.update(filters)
        self.filtered_at = self.world.now

    def unfilter(self, filters):
        for end in filters:
            self.world.filters.pop(end, None)

    def tamper(self, box):
        if box.table:
            box.remove(self.rng.choice([*box.table]))
            self.tampered_at = self.world.now

    def wipe(self, box):
        box.table.clear()
        box.learnt.clear()
        self.wiped_at = self.world.now

    def end_refusals(self):
        for box in self.world.boxes.values():
            box.refuses = lambda entry: False

    def mend(self):
        world = self.world
        self.told.append(f"{world.now:.3f} all is mended")
        self.undo(until=math.inf)
        world.run(8)
        for name in sorted(world.core.topology.drains):
            self.undrain(name)
        world.run(80)
        self.collect_answers()
        assert self.open_requests == []
