"""A cabling plan as a Mininet topology. It serves the lab and ``mn --custom`` alike."""

from collections.abc import Mapping
from typing import Any

from mininet.link import Intf
from mininet.node import Host
from mininet.topo import Topo

from pwe3app.lab.cabling import Cabling
from pwe3app.lab.errors import LabError

_BRIDGE = "br0"


class Customer(Host):
    """A host that sends and receives on all of its links, and forwards nothing between them."""

    def __init__(self, name: str, **params: Any) -> None:
        super().__init__(name, **params)
        # With no link-local IPv6 address, a host sends nothing unless it is told to.
        self.cmd("echo 1 > /proc/sys/net/ipv6/conf/default/addr_gen_mode")

    def config(self, ip_mtu: int, **params: Any) -> Any:
        interfaces = self.intfNames()
        for name in interfaces:
            # The userspace switch would pass on TCP segments whose checksum is still to be made.
            # This also ends segmentation offload, which the kernel's cannot do in a pseudowire.
            self.cmd(f"ethtool -K {name} tx off")
        if len(interfaces) > 1:
            self.cmd(f"ip link add {_BRIDGE} type bridge mcast_snooping 0")
            for name in interfaces:
                self.cmd(f"ip link set dev {name} master {_BRIDGE}")
                self.cmd(f"bridge link set dev {name} isolated on learning off")
            # Mininet gives the address to the interface with the lowest port.
            Intf(_BRIDGE, node=self, port=-1, moveIntfFn=lambda *_: None)
        result = super().config(**params)
        if interfaces:
            # The interface keeps the MTU of its cable, to leave room for tags in raw frames.
            self.cmd(f"ip route change $(ip route show proto kernel) mtu {ip_mtu}")
        return result


class Machine(Host):
    """A member of an underlay, or its router. ``underlays`` gives it its addresses."""

    def __init__(self, name: str, **params: Any) -> None:
        super().__init__(name, **params)
        self.cmd("echo 1 > /proc/sys/net/ipv6/conf/default/addr_gen_mode")
        self.cmd("echo 1 > /proc/sys/net/ipv6/conf/default/keep_addr_on_down")


class NetworkTopo(Topo):
    def build(self, cabling: Cabling, datapaths: Mapping[str, str] | None = None) -> None:
        """Without ``datapaths``, the switches have the one that Mininet was asked for."""
        labels = cabling.labels
        machines = [*cabling.members, *cabling.network.underlays]
        if machines and datapaths is None:
            raise LabError("an underlay needs a daemon for each member: use 'pwe3 lab'")
        for name in machines:
            self.addHost(labels[name], cls=Machine, ip=None)
        for switch in (x for x in cabling.network.switches.values() if x.name not in machines):
            options = {} if datapaths is None else {"datapath": datapaths[switch.name]}
            dpid = f"{switch.dpid:016x}"
            self.addSwitch(labels[switch.name], dpid=dpid, protocols="OpenFlow13", **options)
        for name, ip_mtu in cabling.hosts.items():
            self.addHost(labels[name], cls=Customer, ip_mtu=ip_mtu)
        for cable in cabling.cables.values():
            one, other = cable.plugs
            self.addLink(
                labels[one.node],
                labels[other.node],
                port1=one.port,
                port2=other.port,
                intfName1=one.interface,
                intfName2=other.interface,
                ifconfig=["mtu", cable.mtu],
            )
