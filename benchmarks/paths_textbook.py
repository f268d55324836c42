"""Weighted backward saturation (pre*) as textbooks give it: a rival that anyone can run.

It shares no code with the engine, so it also checks the engine's answers.
"""

from collections import defaultdict
from heapq import heappop, heappush
from itertools import count
from typing import Any

from paths_timing import Unfinished

import pwe3app
from pwe3app.model.functions import Kind

MOST_JOINS = 3_000_000
_FINISH = -1
_FIRST = 1 << 32
"""A weight is the objective times this, and the tie-breaker."""


class Textbook:
    """The automaton of a network for one objective. Making it is not timed."""

    def __init__(self, network: pwe3app.Network, objective: str) -> None:
        self._network, self._objective = network, objective
        self._states: dict[tuple[str, str], int] = defaultdict(count().__next__)
        self._passes: dict[int, list[tuple[int, int]]] = defaultdict(list)
        self._pushes: dict[tuple[int, str], list[tuple[int, int]]] = defaultdict(list)
        self._pops: list[tuple[int, int, int]] = []
        self._hop, adaptation = (_FIRST, 1) if objective == "hops" else (1, _FIRST)
        for name, switch in network.switches.items():
            for function in switch.functions:
                weight = self._hop + adaptation * (function.kind is not Kind.PASS)
                source = self._states[name, function.takes]
                for peer in self._peers(name):
                    target = self._states[peer, function.gives]
                    if function.kind is Kind.DECAP:
                        self._pops.append((weight, source, target))
                    elif function.kind is Kind.ENCAP:
                        self._pushes[target, function.takes].append((source, weight))
                    else:
                        self._passes[target].append((source, weight))
        self._protocols = {state: protocol for (_, protocol), state in self._states.items()}

    def answer(self, question: dict[str, Any]) -> dict[str, int] | None:
        """The hops and adaptations of the best path between two hosts."""
        source, destination = (self._network.hosts[question[key]] for key in ("src", "dst"))
        starts = {self._states[x, p] for x in self._peers(source.name) for p in source.protocols}
        ends = [self._states[destination.name, protocol] for protocol in destination.protocols]
        weight = self._saturate(starts, ends)
        if weight is None:
            return None
        figures = divmod(weight + self._hop, _FIRST)
        hops, adaptations = figures if self._objective == "hops" else figures[::-1]
        return {"hops": hops, "adaptations": adaptations}

    def _saturate(self, starts: set[int], ends: list[int]) -> int | None:
        """Settle pairs of a state and the state where a pop lands, the lightest first."""
        queue = sorted([*self._pops, *((0, state, _FINISH) for state in ends)])
        offered = {(state, landing): weight for weight, state, landing in reversed(queue)}
        landings: dict[int, list[tuple[int, int]]] = defaultdict(list)
        tunnels: dict[int, list[tuple[int, int]]] = defaultdict(list)
        joins = 0
        while queue:
            weight, state, landing = heappop(queue)
            if weight > offered[state, landing]:
                continue
            if landing == _FINISH and state in starts:
                return weight
            landings[state].append((landing, weight))
            before = self._passes.get(state, []) + tunnels[state]
            found = [(weight + more, source, landing) for source, more in before]
            for source, push in self._pushes.get((state, self._protocols.get(landing, "")), ()):
                tunnels[landing].append((source, push + weight))
                found += [(push + weight + more, source, to) for to, more in landings[landing]]
            for item in found:
                if item[0] < offered.get(item[1:], item[0] + 1):
                    offered[item[1:]] = item[0]
                    heappush(queue, item)
            if (joins := joins + len(found)) > MOST_JOINS:
                raise Unfinished
        return None

    def _peers(self, node: str) -> list[str]:
        links = self._network.links_at[node]
        return [x.end_opposite(node).node for x in links if not x.oneway or x.ends[0].node == node]
