"""Our own switches and the peers' summaries, as one network. Pure."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from pwe3app.control.stitch import Seam, Stitch
from pwe3app.model.framing import OVS_MAX_LABELS
from pwe3app.model.network import Link, LinkEnd, Network, Profile, Switch, Wire
from pwe3app.model.peering.advert import Advert, BorderLink
from pwe3app.model.segment import Lease
from pwe3app.model.summary import Summary
from pwe3app.model.typed.names import UniqueNames, link_name


class Atlas:
    """A link between two domains is in it only if both list it."""

    def __init__(self, own: Network, adverts: Mapping[str, Advert]) -> None:
        assert own.domain is not None
        self.own, self.domain, self.adverts = own, own.domain, adverts
        self.ports: dict[tuple[str, str], str] = {}
        """By a link between domains and one of the two: that one's port, as it calls it."""
        self.seam_from: dict[tuple[str, str], Seam] = {}
        """By a domain and its port."""
        self._names: dict[tuple[str, str], str] = {}
        self._unique = UniqueNames(
            [*own.own_switches, *own.underlays, *own.hosts, *own.links, *own.domains]
        )
        switches = {
            name: replace(each, domain=own.domain)
            for name, each in own.own_switches.items()
            if each.dpid is not None
        }
        switches |= {x: replace(own.switches[x], domain=own.domain) for x in own.underlays}
        links = {name: x for name, x in own.links.items() if _is_inside(x, switches, own)}
        protocols, summaries = dict(own.protocols), {}
        for domain, advert in adverts.items():
            summaries[domain] = summary = self._fitted(advert.summary, protocols)
            for name, most in summary.borders.items():
                profile = Profile.OVS if most <= OVS_MAX_LABELS else Profile.OPENFLOW13
                switches[name] = Switch(name, domain=domain, profile=profile, max_labels=most)
        links |= {each.name: each for each in self._seams() if each.ends[0].node in switches}
        self.network = Network(
            protocols, switches, own.hosts, links, summaries=summaries, underlays=own.underlays
        )
        self.seams = frozenset(link for link, _ in self.ports if link in links)

    def name_of(self, domain: str, switch: str) -> str:
        """Two operators may well have given a switch the same name."""
        return self._names.get((domain, switch), switch)

    def _fitted(self, summary: Summary, protocols: dict[str, Wire]) -> Summary:
        """Without the offers in which a protocol means something else than elsewhere."""
        domain = summary.domain
        wires = {k: x for k, x in summary.wires.items() if protocols.setdefault(k, Wire(x)) == x}
        for name in summary.borders:
            listed = self.own.switches.get(name)
            is_another = listed is not None and listed.domain != domain
            is_free = not is_another and self._unique.next_for(name) == name
            self._names[domain, name] = self._unique.take(name if is_free else f"{domain}/{name}")
        offers = tuple(
            x._replace(enter=self._names[domain, x.enter], leave=self._names[domain, x.leave])
            for x in summary.offers
            if wires.keys() >= {*x.takes, *x.gives}
        )
        borders = {self._names[domain, name]: most for name, most in summary.borders.items()}
        return replace(summary, wires=wires, borders=borders, offers=offers)

    def _seams(self) -> Iterator[Link]:
        listed = {self.domain: border_links(self.own)}
        listed |= {domain: advert.links for domain, advert in self.adverts.items()}
        between: dict[tuple[str, ...], list[BorderLink]] = {}
        for domain, all_its_links in listed.items():
            for each in all_its_links:
                key = (domain, each.switch, each.far_domain, each.far_switch)
                between.setdefault(key, []).append(each)
        for (domain, switch, far_domain, far_switch), links in between.items():
            for one in links if far_domain != domain else ():
                theirs = between.get((far_domain, far_switch, domain, switch), [])
                if other := next((x for x in theirs if _agree(one, x)), None):
                    theirs.remove(other)
                    yield self._seam(domain, one, other)
            links.clear()

    def _seam(self, domain: str, one: BorderLink, other: BorderLink) -> Link:
        """Where the two differ, the worse figure counts."""
        ends = (
            LinkEnd(self.name_of(domain, one.switch), one.port),
            LinkEnd(self.name_of(one.far_domain, other.switch), other.port),
        )
        ours = self.own.border_links[ends[0]] if domain == self.domain else None
        name = ours.name if ours else self._unique.take(link_name(ends[0].node, ends[1].node))
        self.ports[name, domain], self.ports[name, one.far_domain] = one.at, other.at
        carried = [frozenset(x.protocols) for x in (one, other) if x.protocols is not None]
        link = Link(
            name,
            ends,
            cost=max(one.cost, other.cost),
            delay_ms=max(one.delay_ms, other.delay_ms),
            mtu=min(filter(None, (one.mtu, other.mtu)), default=None),
            protocols=frozenset.intersection(*carried) if carried else None,
        )
        figures = {key: getattr(link, key) for key in ("name", "cost", "delay_ms", "mtu")}
        protocols = None if link.protocols is None else tuple(sorted(link.protocols))
        for near, far in (one, other), (other, one):
            seam = Seam(**figures, protocols=protocols, leases=(near.lease, far.lease))
            self.seam_from[far.far_domain, near.at] = seam
        return link

    def has_changed_under(self, stitch: Stitch) -> bool:
        """A border that is not in it may only be waiting for an advert."""
        pairs = ((x.seam, self.seam_from.get((x.domain, x.terms.z.at))) for x in stitch.visits)
        return any(
            then and now and then != now and then != now.model_copy(update={"name": then.name})
            for then, now in pairs
        )


def border_links(network: Network) -> tuple[BorderLink, ...]:
    """Those that both directions of a service can cross."""
    return tuple(
        BorderLink(
            switch=switch,
            port=port or 0,
            far_domain=network.switches[far.node].domain or "",
            far_switch=far.node,
            far_port=far.port,
            cost=link.cost,
            delay_ms=link.delay_ms,
            mtu=link.mtu,
            protocols=None if link.protocols is None else tuple(sorted(link.protocols)),
            lease=Lease(
                vlans=str(link.vlans) if link.vlans else None,
                labels=str(link.labels) if link.labels else None,
            ),
        )
        for (switch, port), link in network.border_links.items()
        for far in [link.end_opposite(switch)]
        if not link.oneway and network.switches[switch].dpid is not None
    )


def _agree(one: BorderLink, other: BorderLink) -> bool:
    return one.far_port in (None, other.port) and other.far_port in (None, one.port)


def _is_inside(link: Link, switches: Mapping[str, Switch], own: Network) -> bool:
    at_switches = [
        end for end in link.ends if end.node not in own.hosts and end.node != link.underlay
    ]
    return bool(at_switches) and all(x.node in switches and x.port for x in at_switches)
