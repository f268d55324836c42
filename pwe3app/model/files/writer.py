"""Writes a network as a tidy file: one line for each thing, and no defaults."""

import json
import re
from collections.abc import Iterator, Mapping

from pwe3app.model.functions import Kind
from pwe3app.model.network import BUILT_IN_PROTOCOLS, Host, Link, Network, Profile, Switch
from pwe3app.model.peer import DEFAULT_MAX_SERVICES, Peer
from pwe3app.model.reader import VERSION
from pwe3app.model.summaries.summary_file import summary_to_mapping
from pwe3app.model.typed.names import UniqueNames, link_name
from pwe3app.model.underlay import Underlay

_NEEDS_NO_QUOTES = re.compile(r"[^\W\d_][\w .-]*(?<! )")
_NOT_TEXT_IN_YAML = {"y", "n", "yes", "no", "on", "off", "true", "false", "null"}
_UNSEEN = re.compile(r"[^\S ]|\u200b")
_LARGEST_DECIMAL_DPID = 2**32


class _Verbatim(str):
    """Needs no quotes, though it does not look like a name."""


def network_to_json(network: Network) -> str:
    return json.dumps(network_to_mapping(network), indent=1, ensure_ascii=False) + "\n"


def network_to_yaml(network: Network) -> str:
    """A file that reads back as the same network. Any YAML reader sees the same values in it."""
    lines = []
    for key, section in network_to_mapping(network).items():
        if isinstance(section, dict):
            entries = (f"  {_flow(name)}: {_flow(each)}" for name, each in section.items())
            lines += ["", f"{key}:", *entries]
        elif isinstance(section, list):
            lines += ["", f"{key}:", *(f"  - {_flow(each)}" for each in section)]
        else:
            lines.append(f"{key}: {_flow(section)}")
    return "\n".join([*lines, ""])


def network_to_mapping(network: Network, *, whole: bool = False) -> dict[str, object]:
    """What ``load_network`` takes, ready to be saved as JSON.

    If ``whole``, it holds the summaries themselves rather than the names of their files.
    """
    sections = {
        "version": VERSION,
        "domain": network.domain,
        "peers": {name: _given(_peer(each)) for name, each in network.peers.items()},
        "protocols": {
            name: {"wire": wire.value}
            for name, wire in network.protocols.items()
            if BUILT_IN_PROTOCOLS.get(name) != wire
        },
        "summaries": [
            summary_to_mapping(each) if whole or not each.file else each.file
            for each in network.summaries.values()
        ],
        "switches": {
            name: _given(_switch(each))
            for name, each in network.switches.items()
            if name not in network.foreign and name not in network.underlays
        },
        "hosts": {name: _given(_host(each)) for name, each in network.hosts.items()},
        "links": [_given(link) for link in _links(network)],
        "underlays": {k: _given(_underlay(network, x)) for k, x in network.underlays.items()},
        "services": {
            name: spec.model_dump(mode="json", exclude_defaults=True)
            for name, spec in network.services.items()
        },
    }
    return {key: section for key, section in sections.items() if section}


def _given(entry: Mapping[str, object]) -> dict[str, object]:
    return {key: value for key, value in entry.items() if value is not None}


def _peer(peer: Peer) -> dict[str, object]:
    ends = [{"at": at, "vlan": str(vlans)} if vlans else at for at, vlans in peer.ends]
    return {
        "url": list(peer.urls) if peer.urls[1:] else next(iter(peer.urls), None),
        "token_file": peer.token_file,
        "ca_file": peer.ca_file,
        "ends": ends or None,
        "max_bandwidth_mbps": peer.max_bandwidth_mbps,
        "max_services": None if peer.max_services == DEFAULT_MAX_SERVICES else peer.max_services,
    }


def _underlay(network: Network, underlay: Underlay) -> dict[str, object]:
    spokes = network.links_at[underlay.name]
    first = spokes[0]
    return {
        "wire": underlay.wire.value,
        "members": {str(x.ends[0]): str(underlay.members[x.ends[0].node]) for x in spokes},
        "mtu": first.mtu and first.mtu + underlay.overhead,
        "cost": None if first.cost == 1 else 2 * first.cost,
        "delay_ms": 2 * first.delay_ms or None,
        "capacity_mbps": first.capacity_mbps,
        "risks": sorted(first.risks - {underlay.name}) or None,
    }


def _switch(switch: Switch) -> dict[str, object]:
    is_long = switch.dpid is not None and switch.dpid > _LARGEST_DECIMAL_DPID
    return {
        "dpid": _Verbatim(f"{switch.dpid:#018x}") if is_long else switch.dpid,
        "domain": switch.domain,
        "profile": None if switch.profile is Profile.OVS else switch.profile.value,
        "max_labels": switch.max_labels,
        "functions": _phrases(switch) or None,
        "position": _position(switch),
        "risks": sorted(switch.risks) or None,
    }


def _phrases(switch: Switch) -> list[str]:
    phrases: list[str] = []
    for before, function in zip((None, *switch.functions), switch.functions, strict=False):
        if function.kind is Kind.DECAP and before == function.inverse():
            phrases[-1] = f"adapt {function.gives} in {function.takes}"
        else:
            phrases.append(str(function))
    return phrases


def _host(host: Host) -> dict[str, object]:
    protocols = None if host.protocols == ("ethernet",) else list(host.protocols)
    return {"protocols": protocols, "position": _position(host)}


def _position(node: Switch | Host) -> dict[str, float] | None:
    if node.position is None:
        return None
    return {"latitude": node.position.latitude, "longitude": node.position.longitude}


def _links(network: Network) -> Iterator[dict[str, object]]:
    # A link's name is left out only where the reader will make up the same one.
    names = UniqueNames([*network.switches, *network.hosts])
    for link in (each for each in network.links.values() if not each.underlay):
        usual = link_name(link.ends[0].node, link.ends[1].node)
        is_made_up = names.next_for(usual) == link.name
        names.take(usual if is_made_up else link.name)
        yield _link(link, None if is_made_up else link.name)


def _link(link: Link, name: str | None) -> dict[str, object]:
    return {
        "ends": [str(end) for end in link.ends],
        "name": name,
        "oneway": link.oneway or None,
        "cost": None if link.cost == 1 else link.cost,
        "delay_ms": link.delay_ms or None,
        "capacity_mbps": link.capacity_mbps,
        "mtu": link.mtu,
        "protocols": None if link.protocols is None else sorted(link.protocols),
        "risks": sorted(link.risks) or None,
        "vlans": link.vlans and str(link.vlans),
        "labels": link.labels and str(link.labels),
        "probe": None if link.probe else False,
    }


def _flow(value: object) -> str:
    match value:
        case _Verbatim():
            return value
        case str() if _NEEDS_NO_QUOTES.fullmatch(value) and value.lower() not in _NOT_TEXT_IN_YAML:
            return value
        case dict():
            pairs = (f"{_flow(key)}: {_flow(each)}" for key, each in value.items())
            return f"{{{', '.join(pairs)}}}"
        case list():
            return f"[{', '.join(map(_flow, value))}]"
        case float() if value.is_integer():
            return str(int(value))
        case float():
            # YAML 1.1 takes 1e-05 for text, and 1.0e-05 for a number.
            return re.sub(r"^(-?\d+)e", r"\1.0e", repr(value))
    # The reader takes a no-break space for a plain one, unless it is escaped.
    return _UNSEEN.sub(lambda at: f"\\u{ord(at[0]):04x}", json.dumps(value, ensure_ascii=False))
