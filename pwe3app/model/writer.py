"""Writes a network as a tidy file: one line for each thing, and no defaults."""

import json
import re
from collections.abc import Iterator, Mapping

from pwe3app.model.functions import Kind
from pwe3app.model.names import UniqueNames, link_name
from pwe3app.model.network import BUILT_IN_PROTOCOLS, Host, Link, Network, Profile, Switch
from pwe3app.model.reader import VERSION

_NEEDS_NO_QUOTES = re.compile(r"[^\W\d_][\w .-]*(?<! )")
_NOT_TEXT_IN_YAML = {"y", "n", "yes", "no", "on", "off", "true", "false", "null"}
_LARGEST_DECIMAL_DPID = 2**32


class _Verbatim(str):
    pass


def network_to_yaml(network: Network) -> str:
    """A file that reads back as the same network. Any YAML reader sees the same values in it."""
    protocols = {
        name: {"wire": wire.value}
        for name, wire in network.protocols.items()
        if BUILT_IN_PROTOCOLS.get(name) != wire
    }
    services = {
        name: spec.model_dump(exclude_defaults=True) for name, spec in network.services.items()
    }
    sections = {
        "protocols": _named(protocols),
        "switches": _named({name: _switch(each) for name, each in network.switches.items()}),
        "hosts": _named({name: _host(each) for name, each in network.hosts.items()}),
        "links": [f"  - {_flow(link)}\n" for link in _links(network)],
        "services": _named(services),
    }
    written = (f"\n{key}:\n{''.join(lines)}" for key, lines in sections.items() if lines)
    return f"version: {VERSION}\n{''.join(written)}"


def _switch(switch: Switch) -> dict[str, object]:
    is_long = switch.dpid is not None and switch.dpid > _LARGEST_DECIMAL_DPID
    return {
        "dpid": _Verbatim(f"{switch.dpid:#018x}") if is_long else switch.dpid,
        "domain": switch.domain,
        "profile": None if switch.profile is Profile.OVS else switch.profile.value,
        "max_labels": switch.max_labels,
        "functions": _phrases(switch) or None,
        "position": _position(switch),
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
    protocols = None if host.protocols == ("ethernet",) else host.protocols
    return {"protocols": protocols, "position": _position(host)}


def _position(node: Switch | Host) -> dict[str, float] | None:
    if node.position is None:
        return None
    return {"latitude": node.position.latitude, "longitude": node.position.longitude}


def _links(network: Network) -> Iterator[dict[str, object]]:
    # A link's name is left out only where the reader will make up the same one.
    names = UniqueNames([*network.switches, *network.hosts])
    for link in network.links.values():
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
    }


def _named(entries: Mapping[str, object]) -> list[str]:
    return [f"  {_flow(name)}: {_flow(entry)}\n" for name, entry in entries.items()]


def _flow(value: object) -> str:
    match value:
        case _Verbatim():
            return value
        case str() if _NEEDS_NO_QUOTES.fullmatch(value) and value.lower() not in _NOT_TEXT_IN_YAML:
            return value
        case dict():
            pairs = (f"{key}: {_flow(each)}" for key, each in value.items() if each is not None)
            return f"{{{', '.join(pairs)}}}"
        case list() | tuple():
            return f"[{', '.join(map(_flow, value))}]"
        case float() if value.is_integer():
            return str(int(value))
        case float():
            # YAML 1.1 takes 1e-05 for text, and 1.0e-05 for a number.
            return re.sub(r"^(-?\d+)e", r"\1.0e", repr(value))
    return json.dumps(value, ensure_ascii=False)
