"""Brute force over whole stacks, straight from the model. It shares no code with the engines."""

from collections import Counter
from dataclasses import replace
from decimal import Decimal
from heapq import heappop, heappush
from itertools import count
from operator import add

from pwe3app.model import framing
from pwe3app.model.functions import Kind
from pwe3app.model.limits import DEFAULT_MTU
from pwe3app.paths.path import Step


def exact(number):
    return Decimal(str(number))


def figures(steps, objective):
    """The objective and its tie-breaker."""
    links = [step.link for step in steps if step.link]
    adaptations = sum(bool(step.function) and step.function.kind != Kind.PASS for step in steps)
    return {
        "hops": (len(links), adaptations),
        "adaptations": (adaptations, len(links)),
        "cost": (sum(exact(link.cost) for link in links), len(links)),
        "delay": (sum(exact(link.delay_ms) for link in links), len(links)),
    }[objective]


def best_paths(network, query, visits):
    """The paths that never have the same stack at a switch twice, best first, as their steps.

    A waypoint between the two visits, or a tunnel from another domain, tells them apart.
    Also tells whether that is all of them. If not, none that is missing beats one that is listed.
    """
    order = count()
    stacks = [query.source_stack] if query.source_stack else [(x,) for x in network.protocols]
    first = _domains(network, query, query.source, query.source_stack, query.opened_in)
    queue = [((0, 0), next(order), (), query.source, stack, first, ()) for stack in stacks]
    found = []

    def follow(step, *rest):
        total = tuple(map(add, so_far, figures([step], query.objective)))
        heappush(queue, (total, next(order), (*steps, step), *rest))

    while queue and visits:
        visits -= 1
        so_far, _, steps, node, stack, openers, seen = heappop(queue)
        here = (node, stack, openers if query.confine_tunnels else (), crossed(query, steps))
        switch = network.switches.get(node)
        if steps and not switch:
            steps = (*steps, Step(node, None, stack, None)) if node else steps
            found += [] if faults(network, query, steps) else [steps]
        elif here not in seen:
            for function in switch.functions if switch else [None]:
                after = function.apply(stack) if function else stack
                if after is None or len(after) > (query.max_depth or len(after)):
                    continue
                opened = (*openers, switch and switch.domain)[: len(after) - 1]
                if switch and node == query.destination and _is_last(query, after):
                    follow(Step(node, function, after, None), None, after, opened, seen)
                for link in network.links_at[node]:
                    peer = link.end_opposite(node).node
                    arrives = peer == query.destination and len(after) == 1
                    runs_there = not link.oneway or link.ends[0].node == node
                    if runs_there and (peer in network.switches or arrives):
                        step = Step(node, function, after, link)
                        follow(step, peer, after, opened, (*seen, here))
    return found, not queue


def crossed(query, steps):
    """How many of the waypoints the steps cross in order."""
    names = (name for step in steps for name in (step.node, step.link and step.link.name))
    return sum(waypoint in names for waypoint in query.via)


def exposed(network, steps, spared, disjoint="link"):
    """The links, the risks and perhaps the switches of a path, but for those of ``spared``."""
    used = [network.switches[step.node] for step in steps if step.function]
    used = [each for each in used + [s.link for s in steps if s.link] if each.name not in spared]
    names = {each.name for each in used if disjoint == "node" or each.name in network.links}
    return frozenset(names | {("risk", risk) for each in used for risk in each.risks})


def at_the_ends(network, steps, via=()):
    """The ends and waypoints, the ends' access links, and the switches on any of those links."""
    ends = {steps[0].node, steps[-1].node}
    links = [x for end in ends if end in network.hosts for x in network.links_at[end]]
    links += (network.links[name] for name in via if name in network.links)
    return {*ends, *via, *(x.name for x in links), *(end.node for x in links for end in x.ends)}


def faults(network, query, steps):
    """Replay the steps, and name everything about them that the model or the query forbids."""
    found = set(_one_way(network, query, steps))
    loads = Counter((step.link, step.node) for step in steps if step.link)
    if query.co_routed and not found:
        back = _mirror(query, steps)
        if set(_one_way(network, reversed_query(query), back)):
            found.add("co_routed")
        loads.update((step.link, step.node) for step in back if step.link)
    if query.bandwidth_mbps is not None:
        for (link, node), crossings in loads.items():
            held = exact(query.reserved_mbps.get((link.name, node), 0))
            load = held + crossings * exact(query.bandwidth_mbps)
            if link.capacity_mbps is not None and load > exact(link.capacity_mbps):
                found.add("bandwidth_mbps")
    if query.max_delay_ms is not None and figures(steps, "delay")[0] > exact(query.max_delay_ms):
        found.add("max_delay_ms")
    if crossed(query, steps) < len(query.via):
        found.add("via")
    for other in query.diverse_from:
        ours, theirs = at_the_ends(network, steps), at_the_ends(network, other.steps)
        spared = (ours & theirs) | ((ours | theirs) & network.links.keys())
        if exposed(network, steps, spared) & exposed(network, other.steps, spared):
            found.add("diverse_from")
    return found


def reversed_query(query):
    return replace(
        query,
        source=query.destination,
        destination=query.source,
        source_stack=query.destination_stack,
        destination_stack=query.source_stack,
        opened_in=query.closed_in,
        closed_in=query.opened_in,
        via=query.via[::-1],
    )


def _entering(query, steps):
    first = steps[0]
    return query.source_stack or ((first.function.takes,) if first.function else first.stack[:1])


def _is_last(query, stack):
    return stack == query.destination_stack if query.destination_stack else len(stack) == 1


def _domains(network, query, node, stack, given):
    """Where the tunnels of a given stack open or close. Nobody asks that of a sealed one."""
    domains = given or [network.switches[node].domain for _ in stack[1:]]
    return (*[None] * query.sealed_layers, *domains[query.sealed_layers :])


def _mirror(query, steps):
    arrivals = [(_entering(query, steps), None), *((step.stack, step.link) for step in steps)]
    return [
        Step(step.node, step.function and step.function.inverse(), *arrival)
        for step, arrival in zip(steps, arrivals, strict=False)
    ][::-1]


def _one_way(network, query, steps):
    stack, last = _entering(query, steps), steps[-1]
    openers = list(_domains(network, query, query.source, query.source_stack, query.opened_in))
    frames = framing.carries_frames(query.protocol or stack[0])
    if (steps[0].node, last.node) != (query.source, query.destination):
        yield "ends"
    if not _is_last(query, last.stack):
        yield "ends"
    if query.is_transport and not _is_one_tunnel_of_labels(network, steps):
        yield "is_transport"
    for given, found in ((query.source_stack, stack), (query.destination_stack, last.stack)):
        if not given and query.protocol not in (None, found[0]):
            yield "protocol"
        if len(given) > (query.max_depth or len(given)):
            yield "max_depth"
    for index, step in enumerate(steps):
        if switch := network.switches.get(step.node):
            if step.function not in switch.functions or step.function.apply(stack) != step.stack:
                yield "function"
                return
            before, after = (_labels(network, query, each) for each in (stack, step.stack))
            able = framing.can_change_labels(switch, frames=frames, before=before, after=after)
            if query.installable and not able:
                yield "profile"
            if query.installable and max(before, after) > framing.label_limit(switch):
                yield "labels"
            if len(step.stack) <= query.sealed_layers:
                yield "sealed_layers"
            if query.avoid & {switch.name, switch.domain, *switch.risks}:
                yield "avoid"
            if step.function.kind == Kind.ENCAP:
                openers.append(switch.domain)
            closes_elsewhere = step.function.kind == Kind.DECAP and openers.pop() != switch.domain
            if closes_elsewhere and query.confine_tunnels:
                yield "confine_tunnels"
        elif (
            0 < index < len(steps) - 1
            or step.function
            or step.stack != stack
            or len(steps) < 2
            or stack[0] not in network.hosts[step.node].protocols
        ):
            yield "host"
        stack = step.stack
        if index < len(steps) - 1:
            yield from _crossing(network, query, step, steps[index + 1].node, frames)
    closers = _domains(network, query, last.node, query.destination_stack, query.closed_in)
    if query.confine_tunnels and tuple(openers) != closers:
        yield "confine_tunnels"


def _crossing(network, query, step, peer, frames):
    link, labels = step.link, _labels(network, query, step.stack)
    ends = [end.node for end in link.ends]
    if ends != [step.node, peer] and (link.oneway or ends != [peer, step.node]):
        yield "link"
    if query.avoid & {link.name, *link.risks}:
        yield "avoid"
    if link.protocols is not None and step.stack[-1] not in link.protocols:
        yield "link protocols"
    if query.max_depth is not None and len(step.stack) > query.max_depth:
        yield "max_depth"
    size = query.mtu or (DEFAULT_MTU if query.installable else 0)
    if network.joins_switches(link):
        limit = min(framing.label_limit(network.switches[node]) for node in ends)
        if query.installable and labels > limit:
            yield "labels"
        layers = len(step.stack) - 1 + query.is_transport
        headers = framing.header_bytes(frames=frames, layers=layers, labels=labels)
        size = size and size + query.customer_tag_bytes + headers
    if link.mtu is not None and size > link.mtu:
        yield "mtu"


def _labels(network, query, stack):
    riders = query.is_transport and len(stack) > 1
    return riders + sum(network.protocols[protocol] == "mpls" for protocol in stack[1:])


def _is_one_tunnel_of_labels(network, steps):
    stacks = [step.stack for step in steps[:-1]]
    ends = stacks[:1] + stacks[-1:]
    is_one = stacks and all(len(stack) > 1 for stack in stacks)
    return is_one and all(network.protocols[stack[1]] == "mpls" for stack in ends)
