"""The shell commands that prepare one Open vSwitch for its place in a network file."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from shlex import quote
from typing import NamedTuple

from pwe3app.model.attachment import attach
from pwe3app.model.limits import DEFAULT_MTU
from pwe3app.model.network import Link, Network
from pwe3app.model.underlay import Address, Encapsulation, Underlay

BFD_INTERVAL_MS = 300
"""Shorter intervals raise false alarms while the daemon takes thousands of rules."""

_BFD_ADDRESS = "02:50:33:00:0b:fd"
_CHECKSUMS = "options:csum=true"
"""Over IPv6, most receivers drop UDP without one."""
_HEADER_ROOM = 100
_HIGHEST_MTU = 65535
_HIGHEST_OVS_PORT = 65279
_PLAIN_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,14}")

# The bridge's name is in $bridge. A tunnel port is no device of Linux's, and has nothing to set.
_FUNCTIONS = """\
# Prints the interface that has this port number on the bridge.
interface_on() {
  for name in $(ovs-vsctl list-ifaces "$bridge"); do
    if [ "$(ovs-vsctl get interface "$name" ofport)" = "$1" ]; then echo "$name"; return; fi
  done
  echo "port $1 is not on $bridge: name its interface with --port $1=INTERFACE" >&2
  return 1
}

prepare() {
  [ "$(interface_on "$2")" = "$1" ] || { echo "$1 did not become port $2" >&2; return 1; }
  ip link show dev "$1" >/dev/null 2>&1 || return 0
  keep_quiet "$1"
}

# Offloads that merge frames are turned off, and the machine itself sends nothing on the interface.
keep_quiet() {
  ethtool -K "$1" gro off lro off || echo "could not turn off the offloads of $1" >&2
  ipv6="/proc/sys/net/ipv6/conf/$1/disable_ipv6"
  if [ -w "$ipv6" ]; then echo 1 >"$ipv6"; fi
  ip link set dev "$1" arp off up
}
"""

_TUNNEL_FUNCTIONS = """\
# Makes port $1 a tunnel port of the type $2, named $3 if it is new, with the options that follow.
tunnel() {
  number=$1 kind=$2
  if name=$(interface_on "$1" 2>/dev/null); then
    case $(ovs-vsctl get interface "$name" type) in vxlan | gre | ip6gre) ;; *)
      echo "port $1 is $name, and no tunnel port" >&2; return 1 ;;
    esac
  else
    name=$3
  fi
  shift 3
  ovs-vsctl --may-exist add-port "$bridge" "$name" -- set interface "$name" type="$kind" \\
    ofport_request="$number" options:remote_ip=flow options:key=flow "$@"
  [ "$(interface_on "$number")" = "$name" ] ||
    { ovs-vsctl get interface "$name" error >&2; return 1; }
}

# The userspace datapath tunnels only from an address on one of its bridges. So the interface that
# has the address $1 goes into a second bridge, which takes over its addresses and routes.
own_address() {
  uplink=$(ip -o address show to "$1" | awk '{ print $2; exit }')
  [ -n "$uplink" ] || { echo "this machine does not have the address $1" >&2; return 1; }
  [ "$(ovs-vsctl get bridge "$bridge" datapath_type)" = netdev ] || return 0
  if ovs-vsctl br-exists "$uplink"; then return 0; fi
  [ "$uplink" != lo ] || { echo "the userspace datapath cannot tunnel from lo" >&2; return 1; }
  outer=$(printf 'br-%.12s' "$uplink")
  addresses=$(ip -o address show dev "$uplink" scope global | awk '{ print $4 }')
  routes=$(for v in 4 6; do ip -$v route show dev "$uplink" | grep -v 'proto kernel' |
    sed -E "s/ (expires [^ ]+|linkdown)//g; s/^/-$v route replace /"; done)
  ovs-vsctl add-br "$outer" -- set bridge "$outer" datapath_type=netdev \\
    -- add-port "$outer" "$uplink"
  ip link set dev "$outer" up
  for each in $addresses; do
    ip address del "$each" dev "$uplink"
    case $each in *:*) at_once=nodad ;; *) at_once= ;; esac
    ip address add "$each" dev "$outer" $at_once
  done
  echo "$routes" | while read -r route; do [ -z "$route" ] || ip $route dev "$outer"; done
  # Linux still gets a copy of each packet on the interface, and must ignore it.
  echo 1 >"/proc/sys/net/ipv4/conf/$uplink/rp_filter"
  keep_quiet "$uplink"
}
"""

_RECONNECTION = """\
# Come back within a second of a controller. Open vSwitch 3.1 takes this only while connected.
for controller in $(ovs-vsctl --bare --columns=controller list bridge "$bridge"); do
  ovs-vsctl --timeout=15 wait-until controller "$controller" is_connected=true 2>/dev/null ||
    echo "no answer from $(ovs-vsctl get controller "$controller" target) yet" >&2
  ovs-vsctl set controller "$controller" max_backoff=1000 connection_mode=out-of-band
done
"""


class UnfitSwitch(ValueError):
    """The file does not say enough about the switch, or asks what Open vSwitch cannot do."""


@dataclass(frozen=True)
class Choices:
    """What a network file does not say about a switch."""

    controllers: Sequence[str]
    """In Open vSwitch's terms: ``tcp:192.0.2.10:6653``."""
    bridge: str | None = None
    interfaces: Mapping[int, str] = field(default_factory=dict)
    """By port number. The other ports must be on the bridge already."""
    datapath_type: str | None = None
    mtu: int | None = None
    bfd_interval_ms: int | None = None
    """0 turns BFD off, and None leaves it as it is."""


class _Port(NamedTuple):
    use: str
    settings: list[str]
    tunnel_type: str | None = None
    address: Address | None = None
    """Of a tunnel port that is in an underlay."""


def bfd_settings(interval_ms: int) -> list[str]:
    """Columns of an interface. Without an address of its own, BFD would take customers' BFD too."""
    if not interval_ms:
        return ["bfd:enable=false"]
    return [
        "bfd:enable=true",
        f"bfd:min_tx={interval_ms}",
        f"bfd:min_rx={interval_ms}",
        f"bfd:bfd_local_dst_mac={_BFD_ADDRESS}",
        f"bfd:bfd_remote_dst_mac={_BFD_ADDRESS}",
    ]


def can_run_bfd(network: Network, link: Link) -> bool:
    """Open vSwitch sends it bare, so it would not cross a line that passes only certain frames."""
    is_leased = link.vlans is not None or link.labels is not None or not link.probe
    return network.joins_switches(link) and not (link.oneway or link.underlay or is_leased)


def setup_script(network: Network, switch: str, choices: Choices) -> str:
    """A POSIX shell script, which may be run again under traffic. Raises UnfitSwitch."""
    return "\n".join(_lines(network, switch, choices))


def _lines(network: Network, switch: str, choices: Choices) -> Iterator[str]:
    dpid = network.switches[switch].dpid
    if not dpid:
        raise UnfitSwitch(f"switch '{switch}' needs a dpid other than 0 in the network file")
    bridge = quote(choices.bridge or (switch if _PLAIN_NAME.fullmatch(switch) else "br0"))
    settings = ["protocols=OpenFlow13", "fail_mode=secure", "other-config:disable-in-band=true"]
    settings += [f"other-config:datapath-id={dpid:016x}"]
    settings += [f"datapath_type={choices.datapath_type}"] if choices.datapath_type else []

    yield "#!/bin/sh"
    yield _comment(f"Prepares Open vSwitch as switch {switch}. Run it as root on that machine.")
    yield from ("set -ef", f"bridge={bridge}", "failed=0", "", _FUNCTIONS)
    ports = _ports(network, switch, choices)
    yield from [_TUNNEL_FUNCTIONS] * any(port.tunnel_type for port in ports.values())
    yield "# In-band control would flood some of a customer's frames to every port."
    yield f"ovs-vsctl --may-exist add-br {bridge} -- set bridge {bridge} {' '.join(settings)}\n"
    for number, port in sorted(ports.items()):
        if number > _HIGHEST_OVS_PORT:
            raise UnfitSwitch(
                f"'{switch}:{number}': Open vSwitch's ports end at {_HIGHEST_OVS_PORT}"
            )
        yield _comment(f"Port {number}: {port.use}")
        columns = " ".join([f"ofport_request={number}", *port.settings])
        if kind := port.tunnel_type:
            if number in choices.interfaces:
                raise UnfitSwitch(f"port {number} is a tunnel port, which takes no interface")
            name = f"{kind}-{dpid:x}-{number}"
            yield from [f"own_address {port.address} &&"] * bool(port.address)
            yield f"tunnel {' '.join([str(number), kind, name, *port.settings])} || failed=1\n"
        elif number in choices.interfaces:
            name = quote(choices.interfaces[number])
            yield f"ovs-vsctl --may-exist add-port {bridge} {name} \\"
            yield f"  -- set interface {name} {columns}"
            yield f"prepare {name} {number} || failed=1\n"
        else:
            yield f"interface=$(interface_on {number}) &&"
            yield f'  ovs-vsctl set interface "$interface" {columns} &&'
            yield f'  prepare "$interface" {number} || failed=1\n'
    yield f"ovs-vsctl set-controller {bridge} {' '.join(map(quote, choices.controllers))}"
    yield _RECONNECTION
    yield '[ "$failed" = 0 ]'


def _ports(network: Network, switch: str, choices: Choices) -> dict[int, _Port]:
    largest = max([DEFAULT_MTU, *(spec.mtu for spec in network.services.values())])
    ports = {number: _Port("for customers", []) for number in choices.interfaces}
    customer_mtus: dict[int, int] = {}
    tunnels: dict[int, _Port] = {}
    for spec in network.services.values():
        ends = attach(network, spec)
        for end, (node, number) in ((x, y) for x in ends.all for y in x.ports):
            if node == switch and number is not None:
                customer_mtus[number] = max(spec.mtu, customer_mtus.get(number, 0))
                if end.selection.kind.is_tunnel:
                    tunnels[number] = _Port("for VXLAN ends", [_CHECKSUMS], "vxlan")
    for number, mtu in customer_mtus.items():
        ports[number] = _Port("for customers", _mtu(mtu) if mtu > DEFAULT_MTU else [])

    for link in network.links_at[switch]:
        number = link.end_at(switch).port
        if number is None:
            raise UnfitSwitch(f"link '{link.name}' needs a port at '{switch}' in the network file")
        if link.underlay:
            tunnels[number] = _members_port(network.underlays[link.underlay], switch)
            continue
        if link.mtu is not None:
            settings = _mtu(link.mtu)
        elif network.joins_switches(link):
            settings = _mtu(choices.mtu or largest + _HEADER_ROOM)
        else:
            settings = ports[number].settings if number in ports else []
        use = f"link {link.name}, to {link.end_opposite(switch)}"
        if choices.bfd_interval_ms is not None and network.joins_switches(link) and not link.oneway:
            is_fit = can_run_bfd(network, link)
            settings += bfd_settings(choices.bfd_interval_ms if is_fit else 0)
            use += "" if is_fit else ", which BFD would not cross"
        ports[number] = _Port(use, settings)
    return ports | tunnels


def _members_port(underlay: Underlay, switch: str) -> _Port:
    address, kind = underlay.members[switch], underlay.wire.value
    settings = [f"options:local_ip={address}"]
    if address.version == 6 and underlay.wire is Encapsulation.GRE:
        kind = "ip6gre"
    elif address.version == 6:
        settings.append(_CHECKSUMS)
    return _Port(f"underlay {underlay.name}", settings, kind, address)


def _mtu(size: int) -> list[str]:
    return [f"mtu_request={min(size, _HIGHEST_MTU)}"]


def _comment(text: str) -> str:
    """A name must not be able to end the comment."""
    return "# " + "".join(each if each.isprintable() else "?" for each in text)
