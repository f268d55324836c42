# Three sites on a routed network, and one leased line.
#
#   hq ---- pe1 ======== line ======== pe2 ---- plant
#             \                       /
#              +-------- wan --------+
#                        | \
#             shop ---- pe3  (a cloud's VXLAN gateway)
#
# The line is cheaper, and carries MPLS. All else crosses the WAN in VXLAN.
version: 1

switches:
  pe1: {dpid: 1, functions: [adapt ethernet in ip, adapt ethernet in mpls]}
  pe2: {dpid: 2, functions: [adapt ethernet in ip, adapt ethernet in mpls]}
  pe3: {dpid: 3, functions: [adapt ethernet in ip]}

hosts: {hq: {}, plant: {}, shop: {}, backup: {}}

links:
  - {ends: [hq, "pe1:1"]}
  - {ends: [plant, "pe2:1"]}
  - {ends: [shop, "pe3:1"]}
  - {ends: [backup, "pe3:2"]}
  - {name: line, ends: ["pe1:2", "pe2:2"], protocols: [mpls], delay_ms: 4}

underlays:
  wan:
    members: {"pe1:20": 192.0.2.1, "pe2:20": 198.51.100.1, "pe3:20": 203.0.113.1}
    mtu: 1600
    cost: 10
    delay_ms: 18

services:
  # On the line. If that fails, the switches turn it into the WAN by themselves.
  control: {a: {at: hq, vlan: 10}, z: plant, fast_reroute: true}
  tills: {a: {at: hq, vlan: 20}, z: shop}
  cloud: {a: backup, z: {at: "pe3:20", vxlan: {remote: 203.0.113.9, vni: 42}}}
