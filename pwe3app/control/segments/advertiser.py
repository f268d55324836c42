"""Makes the advert that one peer gets. Its summary has no border that is of no use to that peer."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

from pwe3app.control.errors import Infeasible
from pwe3app.control.peers.atlas import Atlas, border_links
from pwe3app.control.planning.searches import compute
from pwe3app.control.stepping.commands import Send
from pwe3app.control.stepping.scheduler import Priority, Scheduler, Task
from pwe3app.model.attachment import ports_at
from pwe3app.model.network import Host, Link, LinkEnd, Network
from pwe3app.model.peering.advert import MAX_OFFERS, AdvertAnswer, GrantedEnd
from pwe3app.model.summaries.summary_file import summary_to_mapping
from pwe3app.model.summary import DEFAULT_DEPTH, Summary
from pwe3app.paths.errors import InvalidQuery
from pwe3app.paths.query import Pause
from pwe3app.paths.summaries.publishing import publish


@dataclass(eq=False)
class Advertiser:
    _scheduler: Scheduler
    _send: Send
    _network: Network | None = None
    _summaries: dict[frozenset[str], Task[dict[str, object]]] = field(default_factory=dict)
    """By their borders. A peer that stops waiting gets the result when it asks again."""

    async def advert(self, network: Network, peer: str) -> AdvertAnswer:
        if network is not self._network:
            self._network, self._summaries = network, {}
        links, ends = border_links(network), tuple(_granted(network, peer))
        borders = frozenset([x.switch for x in links] + [x.switch for x in ends])
        if borders not in self._summaries:
            job = self._summary(network, borders)
            self._summaries[borders] = self._scheduler.spawn(job, Priority.BULK)
        summary = await self._summaries[borders]
        return AdvertAnswer.model_construct(version=1, summary=summary, links=links, ends=ends)

    async def _summary(self, network: Network, borders: frozenset[str]) -> dict[str, object]:
        """As deep as the limits allow."""
        for depth in range(DEFAULT_DEPTH, 0, -1) if borders else ():
            try:
                return await compute(self._send, partial(_publish, network, borders, depth))
            except Infeasible:
                continue
        labels = dict.fromkeys(sorted(borders), 0)
        return summary_to_mapping(Summary(network.domain or "", 1, False, True, {}, labels, ()))


def _granted(network: Network, peer: str) -> Iterator[GrantedEnd]:
    for at, vlans in network.peers[peer].ends:
        for switch, port in ports_at(network, "at", at):
            if port is not None and network.switches[switch].dpid is not None:
                host, text = at if at in network.hosts else None, str(vlans) if vlans else None
                yield GrantedEnd(switch=switch, port=port, host=host, vlan=text)


def _publish(
    network: Network, borders: frozenset[str], depth: int, pause: Pause
) -> dict[str, object]:
    """A switch counts as a border if it has a link to the outside, so just these get one."""
    own, outside = Atlas(network, {}).network, " outside"
    links = {name: link for name, link in own.links.items() if own.joins_switches(link)}
    links |= {f" {x}": Link(f" {x}", (LinkEnd(x), LinkEnd(outside))) for x in borders}
    own = replace(own, hosts={outside: Host(outside)}, links=links)
    summary = publish(own, network.domain or "", depth, pause=pause)
    if len(summary.offers) > MAX_OFFERS:
        raise InvalidQuery("too many offers")
    return summary_to_mapping(summary)
