"""Brute force over whole stacks, straight from the model. It shares no code with the engines."""

from collections import Counter
from decimal import Decimal
from heapq import heappop, heappush
from itertools import count
from operator import add

from pwe3app.model import framing
from pwe3app.model.functions import Kind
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

    Also tells whether that is all of them. If not, none that is missing beats one that is listed.
    """
    order = count()
    queue = [((0, 0), next(order), (), query.source, (x,), (), ()) for x in network.protocols]
    found = []

    def follow(step, *rest):
        total = tuple(map(add, so_far, figures([step], query.objective)))
        heappush(queue, (total, next(order), (*steps, step), *rest))

    while queue and visits:
        visits -= 1
        so_far, _, steps, node, stack, openers, seen = heappop(queue)
        here = (node, stack, openers if query.confine_tunnels else ())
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
                if switch and node == query.destination and len(after) == 1:
                    follow(Step(node, function, after, None), None, after, opened, seen)
                for link in network.links_at[node]:
                    peer = link.end_opposite(node).node
                    arrives = peer == query.destination and len(after) == 1
                    runs_there = not link.oneway or link.ends[0].node == node
                    if runs_there and (peer in network.switches or arrives):
                        step = Step(node, function, after, link)
                        follow(step, peer, after, opened, (*seen, here))
    return found, not queue


def faults(network, query, steps):
    """Replay the steps, and name everything about them that the model or the query forbids."""
    found = set(_one_way(network, query, steps, query.source, query.destination))
    loads = Counter((step.link, step.node) for step in steps if step.link)
    if query.co_routed and not found:
        back = _mirror(steps)
        if set(_one_way(network, query, back, query.destination, query.source)):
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
    return found


def _client(steps):
    return steps[0].function.takes if steps[0].function else steps[0].stack[0]


def _mirror(steps):
    arrivals = [((_client(steps),), None), *((step.stack, step.link) for step in steps)]
    return [
        Step(step.node, step.function and step.function.inverse(), *arrival)
        for step, arrival in zip(steps, arrivals, strict=False)
    ][::-1]


def _one_way(network, query, steps, source, destination):
    stack, openers = (_client(steps),), []
    frames = framing.carries_frames(stack[0])
    if (steps[0].node, steps[-1].node) != (source, destination) or len(steps[-1].stack) != 1:
        yield "ends"
    if query.protocol and {stack[0], steps[-1].stack[0]} != {query.protocol}:
        yield "protocol"
    for index, step in enumerate(steps):
        if switch := network.switches.get(step.node):
            if step.function not in switch.functions or step.function.apply(stack) != step.stack:
                yield "function"
                return
            before, after = _labels(network, stack), _labels(network, step.stack)
            able = framing.can_change_labels(switch, frames=frames, before=before, after=after)
            if query.installable and not able:
                yield "profile"
            if switch.name in query.avoid or switch.domain in query.avoid:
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


def _crossing(network, query, step, peer, frames):
    link, labels = step.link, _labels(network, step.stack)
    ends = [end.node for end in link.ends]
    if ends != [step.node, peer] and (link.oneway or ends != [peer, step.node]):
        yield "link"
    if link.name in query.avoid:
        yield "avoid"
    if link.protocols is not None and step.stack[-1] not in link.protocols:
        yield "link protocols"
    if query.max_depth is not None and len(step.stack) > query.max_depth:
        yield "max_depth"
    size = query.mtu or (framing.DEFAULT_MTU if query.installable else 0)
    if network.joins_switches(link):
        limit = min(framing.label_limit(network.switches[node]) for node in ends)
        if query.installable and labels > limit:
            yield "labels"
        headers = framing.header_bytes(frames=frames, layers=len(step.stack) - 1, labels=labels)
        size = size and size + query.customer_tag_bytes + headers
    if link.mtu is not None and size > link.mtu:
        yield "mtu"


def _labels(network, stack):
    return sum(network.protocols[protocol] == "mpls" for protocol in stack[1:])
