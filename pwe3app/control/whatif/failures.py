"""What can fail, and what is left of a network when it does."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

from pwe3app.control.errors import NotFound
from pwe3app.model.attachment import Attachment
from pwe3app.model.network import Network
from pwe3app.model.typed.names import did_you_mean


class Part(NamedTuple):
    kind: Literal["link", "switch", "risk", "underlay", "domain"]
    name: str

    def __str__(self) -> str:
        return f"{self.kind} {self.name}"


class Failure(NamedTuple):
    parts: tuple[Part, ...]
    """As they were named."""
    switches: frozenset[str]
    links: frozenset[str]
    """With those of the switches."""

    def __str__(self) -> str:
        return " and ".join(map(str, self.parts))

    def cuts_off(self, network: Network, end: Attachment) -> bool:
        """Whether it takes away the very place where the service meets the network."""
        cables = (network.link_on_port.get(port) for port in end.ports)
        return bool(end.ports) and all(
            port.node in self.switches or (link is not None and link.name in self.links)
            for port, link in zip(end.ports, cables, strict=True)
        )

    def remains_of(self, network: Network) -> Network:
        """The links that the controller can still use. Foreign domains are of no use to it."""
        links = {
            name: link
            for name, link in network.links.items()
            if name not in self.links and not any(end.node in network.outside for end in link.ends)
        }
        return replace(network, links=links, summaries={})


def single_failures(network: Network) -> list[Failure]:
    parts = (
        *(Part("link", name) for name in network.links),
        *(Part("switch", name) for name in network.own_switches),
        *(_risk(network, name) for name in network.at_risk),
    )
    return [_failure(network, (part,)) for part in parts]


def named_failure(network: Network, names: Iterable[str]) -> Failure:
    """All at once. As in ``avoid``, a name stands for everything that has it. Raises NotFound."""
    parts: list[Part] = []
    for name in dict.fromkeys(names):
        if not (found := list(_parts_named(network, name))):
            known = (*network.links, *network.switches, *network.at_risk, *sorted(network.domains))
            hint = "; it is a host, so name its link" if name in network.hosts else ""
            raise NotFound(
                f"no link, switch, risk or domain is named '{name}'"
                + (hint or network.about_pair(name) or did_you_mean(name, known))
            )
        parts += found
    return _failure(network, tuple(parts))


def _parts_named(network: Network, name: str) -> Iterator[Part]:
    if name in network.links or (name in network.switches and name not in network.underlays):
        yield Part("link" if name in network.links else "switch", name)
    if name in network.at_risk:
        yield _risk(network, name)
    if name in network.domains:
        yield Part("domain", name)


def _risk(network: Network, name: str) -> Part:
    return Part("underlay" if name in network.underlays else "risk", name)


def _failure(network: Network, parts: tuple[Part, ...]) -> Failure:
    names: set[str] = set()
    for kind, name in parts:
        if kind == "domain":
            names.update(each.name for each in network.switches.values() if each.domain == name)
        else:
            names.update(network.at_risk[name] if kind in ("risk", "underlay") else [name])
    switches = frozenset(names & network.switches.keys())
    at_switches = (link.name for name in switches for link in network.links_at[name])
    return Failure(parts, switches, frozenset(names - switches).union(at_switches))
