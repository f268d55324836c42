"""Metrics for Prometheus."""

from collections.abc import Callable

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    generate_latest,
)

from pwe3app.api.http.pacing import paced
from pwe3app.api.shapes.census import state_counts
from pwe3app.api.watching import samples
from pwe3app.api.watching.webhook import Webhook
from pwe3app.control.services.status import State
from pwe3app.control.stepping.commands import Measure
from pwe3app.host.cluster.seat import Seat

MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)


class Metrics:
    def __init__(self, seat: Seat, webhook: Webhook | None) -> None:
        self._seat = seat
        # Not the default registry, which another app in this process may be using.
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        self._leaders = CollectorRegistry()
        """A standby knows nothing of these, and must not report them as zero."""

        def gauge(name: str, text: str, *labels: str) -> Gauge:
            return Gauge(f"pwe3_{name}", text, labels, registry=self._leaders)

        def own(name: str, text: str, read: Callable[[], float]) -> None:
            Gauge(f"pwe3_{name}", text, registry=registry).set_function(read)

        own("leader", "Whether this controller leads", lambda: seat.standing().leads)
        own("cluster_members", "Controllers that run", lambda: len(seat.standing().members))
        own("cluster_warnings", "Warnings in /cluster", lambda: len(seat.warnings()))

        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(f"pwe3_{name}", text, labels, registry=registry)

        def timer(name: str, text: str, label: str) -> Histogram:
            return Histogram(f"pwe3_{name}", text, [label], registry=registry, buckets=_SECONDS)

        self._services = gauge("services", "Services, by state", "state")
        self._transports = gauge("transports", "Shared transports, by state", "state")
        self._links = gauge("links", "Links, by state", "state")
        self._switches = gauge("switches", "Switches in the network file")
        self._connected = gauge("switches_connected", "Of those, the ones under control")
        self._drains = gauge("drains", "Switches and links that are drained")
        own("store_failing", "Whether the store cannot be used", self._is_store_failing)
        failing = gauge("webhook_failing", "Whether the last notice was not taken")
        failing.set_function(lambda: bool(webhook and webhook.failure))
        self.requests = counter("http_requests", "Requests answered", "method", "route", "status")
        queries = timer("path_query_seconds", "Time to answer a path query", "origin")
        failovers = timer("failover_seconds", "From a fault until new rules are confirmed", "to")
        self.path_queries = queries.labels("api")
        self._recorders: dict[str, Callable[[float], None]] = {
            "search_seconds": queries.labels("controller").observe,
            "failover_seconds": failovers.labels("backup").observe,
            "reroute_seconds": failovers.labels("new_path").observe,
            "repaired_rules": counter("repaired_rules", "Rules put right after tampering").inc,
            "refused_rules": counter("refused_rules", "Rules that a switch refused").inc,
            "internal_errors": counter("internal_errors", "Bugs that were logged").inc,
        }

    def record(self, measure: Measure) -> None:
        self._recorders[measure.what](measure.amount)

    def _is_store_failing(self) -> bool:
        return bool(self._seat.runtime.core.saver.failure or self._seat.standing().trouble)

    def render(self) -> bytes:
        core, everyones = self._seat.runtime.core, generate_latest(self._registry)
        if not core.leads:
            return everyones
        network, topology = core.topology.network, core.topology
        states = state_counts(core)
        down = sum(topology.link_fault(link) is not None for link in paced(network.links.values()))
        shared = [core.upkeep.status(x).state for x in paced([*core.services.transports.values()])]
        for state in State:
            self._transports.labels(state).set(shared.count(state))
            self._services.labels(state).set(states[state])
        self._links.labels("up").set(len(network.links) - down)
        self._links.labels("down").set(down)
        self._switches.set(len(network.own_switches))
        self._connected.set(len(topology.ready & network.switch_with_dpid.keys()))
        self._drains.set(len(topology.drained))
        return everyones + generate_latest(self._leaders) + samples.render(core)
