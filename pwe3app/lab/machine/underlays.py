"""Underlays in a lab: a Linux router for each, and a namespace and daemons for each member.

A member is prepared by the very script that ``pwe3 switch setup`` prints.
"""

import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from ipaddress import ip_address

from mininet.net import Mininet
from mininet.node import Node

from pwe3app.lab.cabling import Cabling
from pwe3app.lab.machine.datapath import Datapath
from pwe3app.lab.machine.emulation import start_open_vswitch
from pwe3app.lab.machine.relay import Relay
from pwe3app.lab.machine.sandbox import Sandbox, inside
from pwe3app.launch import LOOPBACK
from pwe3app.model.network import Link, Network
from pwe3app.model.underlay import Address, Underlay
from pwe3app.switch_setup import Choices, setup_script

_VXLAN_PORT = 4789
_GATEWAY_IN_A_PREFIX = 0x5033_5033_5033


class Underlays:
    def __init__(self, sandbox: Sandbox, cabling: Cabling, net: Mininet, undo: ExitStack) -> None:
        self._sandbox, self._cabling, self._net, self._undo = sandbox, cabling, net, undo
        self.machines: dict[str, Sandbox] = {}
        """By the name of the member, or of the router's underlay."""
        for index, name in enumerate([*cabling.members, *cabling.network.underlays]):
            namespace = os.open(f"/proc/{self._node(name).pid}/ns/net", os.O_RDONLY)
            undo.callback(os.close, namespace)
            self.machines[name] = annex = sandbox.annex(f"m{index}", namespace)
            self._node(name).cmd(f"export OVS_RUNDIR={annex.folder}")  # For the prompt.

    def start(
        self,
        network: Network,
        datapaths: Mapping[str, Datapath],
        controllers: Mapping[str, Sequence[int]],
    ) -> None:
        """``controllers`` has the ports that each switch is to connect to."""
        for name, underlay in network.underlays.items():
            self._run(name, self._router_commands(underlay))
        for host in self._cabling.vxlan_ends:
            self._node(host).configDefault()
        with ThreadPoolExecutor() as pool:
            start = partial(self._start_member, network)
            members = self._cabling.members
            list(pool.map(start, members, map(datapaths.__getitem__, members)))
        for name in self._cabling.members:
            for port in controllers[name]:
                with inside(self.machines[name].namespace):
                    self._undo.callback(Relay(partial(self._sandbox.connect, port), [port]).close)
            targets = (f"tcp:{LOOPBACK}:{port}" for port in controllers[name])
            self.machines[name].run(
                "ovs-vsctl", "set-controller", self._cabling.labels[name], *targets
            )

    def set_link(self, link: Link, *, is_up: bool) -> None:
        """A spoke's cable, or the router's way between two members."""
        underlay = self._cabling.network.underlays[link.underlay or ""]
        one, other = (underlay.members.get(end.node) for end in link.ends)
        if one and other:
            rule = f"ip -{one.version} rule {'del' if is_up else 'add'} blackhole"
            commands = [f"{rule} from {one} to {other}", f"{rule} from {other} to {one}"]
        else:
            device = self._cabling.cables[link.name].plugs[1].interface
            commands = [f"ip link set dev {device} {'up' if is_up else 'down'}"]
            commands += [f"ip route replace {one} dev {device}"] * is_up
        self._run(underlay.name, commands)

    def _run(self, machine: str, commands: Iterator[str] | list[str]) -> None:
        script = self.machines[machine].folder / "commands"
        script.write_text("\n".join(["set -e", *commands, ""]), encoding="utf-8")
        self.machines[machine].run("sh", str(script))

    def _remotes(self, underlay: Underlay) -> list[Address]:
        ends = self._cabling.vxlan_ends.values()
        return list({ip_address(x.remote): None for y, x in ends if y.underlay == underlay.name})

    def _gateway(self, underlay: Underlay, member: Address) -> Address:
        """Over IPv6, the userspace datapath sends from its address in the gateway's prefix."""
        if member.version == 6:
            return ip_address(int(member) >> 64 << 64 | _GATEWAY_IN_A_PREFIX)
        return ip_address(f"169.254.{[*self._cabling.network.underlays].index(underlay.name)}.1")

    def _router_commands(self, underlay: Underlay) -> Iterator[str]:
        cabling = self._cabling
        yield "echo 1 >/proc/sys/net/ipv4/ip_forward; echo 0 >/proc/sys/net/ipv4/conf/all/rp_filter"
        for switch, address in underlay.members.items():
            device = cabling.cables[underlay.spoke_name(switch)].plugs[1].interface
            gateway = self._gateway(underlay, address)
            yield f"ethtool -K {device} tx off >/dev/null"  # The userspace switch checks the sums.
            yield f"ip address add dev {device} {gateway}" + " nodad" * (address.version == 6)
            if address.version == 6:
                yield "echo 1 >/proc/sys/net/ipv6/conf/all/forwarding"
                yield f"ip address add dev {device} fe80::1/64 nodad"
            yield f"ip route add {address} dev {device}"
        yield from (f"ip address add {each} dev lo" for each in self._remotes(underlay))
        for host, (spoke, end) in cabling.vxlan_ends.items():
            if spoke.underlay == underlay.name:
                # A device of Linux's replaces the host's cable, and keeps its socket here.
                (own, ours), mtu = cabling.cables[host].plugs, cabling.cables[host].mtu
                member, pid = underlay.members[spoke.ends[0].node], self._node(host).pid
                tunnel = f"id {end.vni} local {end.remote} remote {member} dstport {_VXLAN_PORT}"
                yield f"ip link del {ours.interface}"
                device = f"{own.interface} netns {pid} mtu {mtu}"
                yield f"ip link add {device} type vxlan {tunnel} nolearning"

    def _node(self, name: str) -> Node:
        return self._net[self._cabling.labels[name]]

    def _start_member(self, network: Network, switch: str, datapath: Datapath) -> None:
        cabling, commands = self._cabling, list[str]()
        for underlay in network.underlays.values():
            if (address := underlay.members.get(switch)) is None:
                continue
            device = cabling.cables[underlay.spoke_name(switch)].plugs[0].interface
            gateway = self._gateway(underlay, address)
            own = (
                [f"{address}/64 nodad"]
                if address.version == 6
                else [f"{gateway + 1}/30", f"{address}"]
            )
            commands += [f"ethtool -K {device} tx off >/dev/null"]
            commands += [f"ip address add dev {device} {each}" for each in own]
            others = {*underlay.members.values(), *self._remotes(underlay)} - {address}
            commands += [f"ip route replace {each} via {gateway} dev {device}" for each in others]
        cables = [x for name, x in cabling.cables.items() if name not in network.spokes]
        plugs = [plug for cable in cables for plug in cable.plugs if plug.node == switch]
        choices = Choices(
            controllers=(),
            bridge=cabling.labels[switch],
            interfaces={plug.port: plug.interface for plug in plugs},
            datapath_type="netdev" if datapath == "user" else "system",
            mtu=max((cable.mtu for cable in cables), default=None),
        )
        start_open_vswitch(self.machines[switch], datapath)
        self._run(switch, [*commands, setup_script(network, switch, choices)])
