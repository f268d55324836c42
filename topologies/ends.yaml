# The rarer kinds of end, side by side on one port, and a hand-off to another operator's router.
#
#   site1 -- pe1 --- p --- pe2 -- site2
#                    |
#                  border -- port 4: the other operator
#
#   pwe3 lab topologies/ends.yaml --check
version: 1

switches:
  pe1: {dpid: 1, functions: &edge [adapt ethernet in mpls]}
  pe2: {dpid: 2, functions: *edge}
  p: {dpid: 3, functions: [pass mpls]}
  border: {dpid: 4, functions: [pass mpls]}

hosts:
  site1: {}
  site2: {}

links:
  - {ends: [site1, "pe1:1"]}
  - {ends: [site2, "pe2:1"]}
  - {ends: ["pe1:2", "p:1"]}
  - {ends: ["p:2", "pe2:2"]}
  - {ends: ["p:3", "border:1"]}

services:
  # Frames without a VLAN.
  native: {a: {at: site1, vlan: untagged}, z: {at: site2, vlan: untagged}}
  # 101 VLANs as one service. They keep their tags.
  trunk: {a: {at: site1, vlan: "100-199,300"}, z: {at: site2, vlan: "100-199,300"}}
  # Two customers inside the outer VLAN 400. One leaves with a single tag, and one with two.
  tenant1: {a: {at: site1, vlan: 400, inner_vlan: 7}, z: {at: site2, vlan: 7}}
  tenant2: {a: {at: site1, vlan: 400, inner_vlan: 8}, z: {at: site2, vlan: 500, inner_vlan: 9}}
  # The other operator closes this pseudowire.
  abroad:
    a: {at: site1, vlan: 20}
    z: {at: "border:4", pseudowire: {label_in: 777, label_out: 888, next_hop: "02:00:00:00:00:99"}}
