"""A lab with a controller for each domain: their files, and their answers put together."""

import secrets
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pwe3app.lab.errors import LabError
from pwe3app.model.files.splitting import CannotSplit, split_by_domain
from pwe3app.model.files.writer import network_to_yaml
from pwe3app.model.network import LinkEnd, Network
from pwe3app.model.peer import Peer

Json = dict[str, Any]


def parts_of(network: Network, urls: Mapping[str, Sequence[str]]) -> dict[str, Network]:
    """``urls`` has those of each domain's controllers."""
    number = {domain: index for index, domain in enumerate(urls)}

    def peer(_: str, other: str) -> Peer:
        return Peer(tuple(urls[other]), f"peer{number[other]}.token")

    try:
        return split_by_domain(network, peer)
    except CannotSplit as error:
        raise LabError(f"the network cannot be split by domain: {error}") from None


def write_files(parts: Mapping[str, Network], folder: Path) -> dict[str, tuple[Path, list[str]]]:
    """Each domain's network file, and the lines of its token file that let its peers in."""
    files = {x: folder / f"domain{index}" / "network.yaml" for index, x in enumerate(parts)}
    lines: dict[str, list[str]] = {domain: [] for domain in parts}
    for domain, part in parts.items():
        files[domain].parent.mkdir(mode=0o700)
        files[domain].write_text(network_to_yaml(part), encoding="utf-8")
        for other, peer in part.peers.items():
            token = secrets.token_hex(16)
            files[domain].with_name(str(peer.token_file)).write_text(f"{token}\n")
            lines[other].append(f'{token} peer="{domain}"')
    return {domain: (files[domain], lines[domain]) for domain in parts}


def whole_services(network: Network, listed: Mapping[str, Sequence[Json]]) -> dict[str, Json]:
    """From each domain's list. A foreign step gives way to the steps of that domain's segment."""
    services: dict[str, Json] = {}
    for domain, own in listed.items():
        for service in (each for each in own if each["peer"] is None):
            name = service["name"]
            inside = [
                _segment(listed.get(part["domain"], ()), domain, name, index)
                for index, part in enumerate(service["segments"])
                if part["domain"] != domain
            ]
            if inside and all(inside):
                service = service | {
                    "forward": _unfolded(network, service["forward"], inside, "forward"),
                    "reverse": _unfolded(network, service["reverse"], inside[::-1], "reverse"),
                    "warnings": [x for each in (service, *inside) for x in each["warnings"]],
                }
            services[f"{domain}/{name}" if name in services else name] = service
    return services


def _segment(listed: Sequence[Json], requester: str, service: str, index: int) -> Json:
    """Empty unless there is exactly one, as there is once a change is over."""
    found = [
        each
        for each in listed
        if each["segment_of"] == service and each["peer"] == requester and each["forward"]
        if each["name"].endswith(f"-{index}")
    ]
    return found[0] if len(found) == 1 else {}


def _unfolded(network: Network, path: Json, segments: Sequence[Json], way: str) -> Json:
    steps, links, coming = [], [], iter(segments)
    for step, link in zip(path["steps"], [*path["links"], None], strict=True):
        if step.get("offer") is None:
            steps.append(step)
            links += [link] if link else []
            continue
        segment = next(coming)
        steps += segment[way]["steps"]
        links += segment[way]["links"]
        if link:  # The requester has its own name for a link between two others.
            switch, _, port = segment["z" if way == "forward" else "a"]["at"].rpartition(":")
            links.append(network.link_on_port[LinkEnd(switch, int(port))].name)
    return path | {"steps": steps, "links": links}
