"""Random networks in which services are sure to have a path, because one was planted for them."""

import random
from collections import Counter

WIRES = {
    "mpls": "mpls",
    "sdh": "mpls",
    "vlan": "vlan",
    "atm": "vlan",
    "qinq": "qinq",
    "otn": "qinq",
}
CLIENT = "client"
MOST_LABELS = 3


def labels_in(stack):
    return sum(WIRES[layer] == "mpls" for layer in stack[1:])


def random_network(seed, trails=3, transport="dedicated"):
    """A network file's content. Each trail carries services of every kind, side by side."""
    builder = _Builder(random.Random(seed), transport)
    for _ in range(trails):
        builder.plant_trail()
    return builder.finish()


def _random_stacks(rng):
    """The stacks before, between and after the switches of a path."""
    stacks = [(CLIENT,)]
    busy_steps = rng.randint(2, 7)
    while len(stacks) <= busy_steps or len(stacks[-1]) > 1:
        stack, layer = stacks[-1], rng.choice(list(WIRES))
        choices = [stack]
        if len(stacks) <= busy_steps and len(stack) < 5:
            choices += [(*stack, layer)] * 4
        if len(stack) > 1:
            choices += [(*stack[:-1], layer)] + [stack[:-1]] * (2 + 4 * (len(stacks) > busy_steps))
        stacks.append(rng.choice([each for each in choices if labels_in(each) <= MOST_LABELS]))
    return stacks


def _suit_a_transport(stacks):
    inner = stacks[1:-1]
    is_one_tunnel = all(len(stack) > 1 and labels_in(stack) < MOST_LABELS for stack in inner)
    return is_one_tunnel and labels_in(inner[0]) and labels_in(inner[-1])


def _function(before, after):
    if len(after) > len(before):
        return f"encap {before[-1]} in {after[-1]}"
    if len(after) < len(before):
        return f"decap {after[-1]} from {before[-1]}"
    return f"pass {after[-1]}" if before == after else f"convert {before[-1]} to {after[-1]}"


class _Builder:
    def __init__(self, rng, transport):
        self.rng, self.transport = rng, transport
        self.functions = {}
        self.need_vendor_actions = set()
        self.carried = {}
        self.services = {}
        self.ports = Counter()

    def plant_trail(self):
        clients = self.rng.choice([["ethernet", "ip"]] * 3 + [["ip"]])
        stacks = _random_stacks(self.rng)
        while self.transport == "shared" and not _suit_a_transport(stacks):
            stacks = _random_stacks(self.rng)
        visits = []
        for index in range(len(stacks) - 1):
            before, after = stacks[index : index + 2]
            switch = self.switch(may_reuse=index > 0, but_not=visits[-1:])
            visits.append(switch)
            self.give(switch, before, after, clients)
            is_inner = 0 < index < len(stacks) - 2
            if before[-1] != after[-1] and is_inner and self.rng.random() < 0.25:
                # A hub that only passes frames on, so that the path must turn back at the switch.
                hub = self.switch(may_reuse=False, but_not=[])
                self.give(hub, before, before, clients)
                self.give(hub, after, after, clients)
                visits[-1:] = [hub, switch, hub]
                self.join(hub, switch, before, clients)
                self.join(hub, switch, after, clients)
                self.join(visits[-4], hub, before, clients)
            elif index:
                self.join(visits[-2], switch, before, clients)
        self.add_services(visits[0], visits[-1], clients)

    def switch(self, may_reuse, but_not):
        old = [name for name in self.functions if name not in but_not]
        if may_reuse and old and self.rng.random() < 0.1:
            return self.rng.choice(old)
        name = f"s{len(self.functions) + 1}"
        self.functions[name] = set()
        return name

    def give(self, switch, before, after, clients):
        for client in clients:
            for function in _function(before, after), _function(after, before):
                self.functions[switch].add(function.replace(CLIENT, client))
        if "ethernet" in clients and bool(labels_in(before)) != bool(labels_in(after)):
            self.need_vendor_actions.add(switch)

    def join(self, one, other, stack, clients):
        """Links carry only what the trails need, or most paths would find a dull short cut."""
        protocols = self.carried.setdefault(tuple(sorted([one, other])), set())
        protocols.update(clients if len(stack) == 1 else stack[-1:])

    def port(self, switch):
        self.ports[switch] += 1
        return f"{switch}:{self.ports[switch]}"

    def add_services(self, first, last, clients):
        trunks = self.port(first), self.port(last)
        # Low numbers, which the controller is sure to use for tags of its own too.
        vlans = [iter(self.rng.sample(range(1, 9), 8)) for _ in trunks]

        def on_trunk(side):
            return {"at": trunks[side], "vlan": next(vlans[side])}

        for protocol in clients:
            for a, z in [
                (self.port(first), self.port(last)),
                (on_trunk(0), on_trunk(1)),
                (on_trunk(0), self.port(last)),
            ]:
                objective = self.rng.choice(["hops", "adaptations"])
                name = f"service-{len(self.services) + 1}"
                fields = {"protocol": protocol, "objective": objective, "transport": self.transport}
                self.services[name] = {"a": a, "z": z, **fields}

    def finish(self):
        def profile(switch):
            is_free = switch not in self.need_vendor_actions
            return "openflow13" if is_free and self.rng.random() < 0.7 else "ovs"

        return {
            "version": 1,
            "protocols": {name: {"wire": wire} for name, wire in WIRES.items() if name != wire},
            "switches": {
                name: {"functions": sorted(functions), "profile": profile(name)}
                for name, functions in self.functions.items()
            },
            "links": [
                {"ends": list(ends), "protocols": sorted(protocols)}
                for ends, protocols in self.carried.items()
            ],
            "services": self.services,
        }
