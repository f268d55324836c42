"""The traffic check: does each service carry what it should, on the headers that were planned?"""

import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any

from pwe3app.forwarding.wire import client_of
from pwe3app.lab import traffic
from pwe3app.lab.cabling import place_of
from pwe3app.lab.checking.findings import Findings, Outcome, judged
from pwe3app.lab.checking.lans import check_lan
from pwe3app.lab.checking.probing import Prober, Way
from pwe3app.lab.errors import LabError, Timeout, wait_for
from pwe3app.lab.lab import Lab
from pwe3app.model.framing import carries_frames
from pwe3app.model.network import Network
from pwe3app.model.selection import UNTAGGED_FRAMES, WHOLE_PORT
from pwe3app.model.service import ServiceSpec, spec_in
from pwe3app.paths.path import Path, Step

MOST_TRIAL_SERVICES = 10
_SMALL_PACKET = 64
_TCP_BYTES = 100_000
_TCP_BYTES_PER_MBPS = 10_000
_SETTLE_SECONDS = 60
_QUIET_SECONDS = 1.5


def with_trial_services(network: Network) -> Network:
    """The network with its first hosts paired off, for a file that has no services to check."""
    hosts = list(network.hosts)[: 2 * MOST_TRIAL_SERVICES]
    pairs = zip(hosts[::2], hosts[1::2], strict=False)
    services = {f"trial-{n}": ServiceSpec(a=a, z=z) for n, (a, z) in enumerate(pairs, start=1)}
    return replace(network, services=services)


def settled_services(lab: Lab) -> dict[str, Any]:
    """The services, once all are up, or else once all switches are there and nothing moves."""
    services: dict[str, Any] = {}
    changed_at = time.monotonic()

    def is_settled() -> bool:
        nonlocal services, changed_at
        before, services = services, lab.services()
        states = {service["state"] for service in services.values()}
        if states <= {"up"} and services.keys() >= lab.network.services.keys():
            return True
        if services != before or "pending" in states or not lab.all_connected():
            changed_at = time.monotonic()
        return time.monotonic() - changed_at > _QUIET_SECONDS

    with suppress(Timeout):
        wait_for(is_settled, "the services to settle", _SETTLE_SECONDS)
    return services


def check_services(lab: Lab) -> list[Findings]:
    services = settled_services(lab)
    found = [
        Findings(name, each["state"], each.get("reason"), each["warnings"])
        for name, each in services.items()
    ]
    working = [(each, services[each.name]) for each in found if each.carries_traffic]
    with ExitStack() as taps:
        prober = Prober(lab, taps)
        for findings, service in working:
            _check_frames(lab, prober, service, findings)
        strays = prober.strays()
    for findings, service in working:
        if findings.outcomes[0].result == "skipped":
            continue
        spec, host = spec_in(service), strays.get(findings.name)
        if not spec.is_lan:
            fault = None if host is None else f"a frame reached {host}"
            findings.outcomes.append(judged("isolation", fault, "no frame reached another host"))
        if findings.passed:
            findings.outcomes += _check_ip(lab, spec)
    return found


def _check_frames(lab: Lab, prober: Prober, service: Mapping[str, Any], into: Findings) -> None:
    spec = spec_in(service)
    try:
        for end in spec.ends:
            lab.cabling.customer_plugs(place_of(end))
    except LabError as error:
        into.outcomes.append(Outcome("frames", "skipped", str(error)))
        return
    if spec.is_lan:
        into.outcomes += check_lan(lab, spec)
        return
    a, z = spec.ends
    rides = service["transport_id"] is not None
    there = Way(into.name, a, z, *_path_of(lab.network, service["forward"]), rides)
    back = Way(into.name, z, a, *_path_of(lab.network, service["reverse"]), rides)
    fault = prober.send(there, spec.mtu) or prober.send(back, spec.mtu)
    if carries_frames(client_of(there.path)) and all(
        x.vxlan or x.selection == WHOLE_PORT for x in spec.ends
    ):
        for way in there, back:
            fault = fault or prober.send_tagged(way, _SMALL_PACKET)
    success = f"{spec.mtu:,} bytes of payload, byte for byte, both ways"
    into.outcomes.append(judged("full-size frames", fault, success))
    into.forward, into.reverse = (prober.follow(way, _SMALL_PACKET) for way in (there, back))
    crossings = into.forward + into.reverse
    faults = (f"{each.sender} to {each.receiver}: {each.fault}" for each in crossings if each.fault)
    into.outcomes.append(judged("headers", next(faults, None), "as predicted, both ways"))


def _check_ip(lab: Lab, spec: ServiceSpec) -> Iterator[Outcome]:
    """In a LAN, between the first and the last of the ends that will do."""
    plain = (x for x in spec.ends if x.selection.outline in (WHOLE_PORT, UNTAGGED_FRAMES))
    hosts = [lab.cabling.customer_plugs(place_of(x))[0].node for x in plain if not x.pseudowire]
    if len(set(hosts)) < 2:
        yield Outcome(
            "ping and TCP", "skipped", "they need two hosts on whole ports or untagged ends"
        )
        return
    a, z = hosts[0], hosts[-1]
    largest = min(spec.mtu, lab.cabling.hosts[a], lab.cabling.hosts[z])
    fault = traffic.ping(lab, a, z, _SMALL_PACKET) or traffic.ping(lab, z, a, largest)
    yield judged("ping", fault, f"{_SMALL_PACKET} and {largest:,} bytes, unfragmented")
    size = _TCP_BYTES
    if spec.bandwidth_mbps is not None:  # TCP crawls once a meter drops its segments.
        size = min(size, max(1, round(spec.bandwidth_mbps * _TCP_BYTES_PER_MBPS)))
    yield judged("TCP", traffic.tcp_echo(lab, a, z, size), f"{size:,} bytes there and back")


def _path_of(network: Network, path: Mapping[str, Any]) -> tuple[Path, frozenset[int]]:
    """With the steps whose switches clear tags."""

    def step_of(step: Mapping[str, Any], link_name: str) -> Step:
        switch = network.switches.get(step["node"])
        functions = {str(each): each for each in switch.functions} if switch else {}
        link = network.link_named(link_name)
        return Step(step["node"], functions.get(step["function"]), tuple(step["stack"]), link)

    steps = tuple(map(step_of, path["steps"], [*path["links"], ""]))
    clearing = (index for index, step in enumerate(path["steps"]) if step.get("clears_tags"))
    return Path(path["objective"], steps), frozenset(clearing)
