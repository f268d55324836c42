# Services of every kind, for test_takeover.py.
#
#        +------ lsr -------+       mpls
#   pe1 -+-- wrap -- unwrap +- pe2  vlan, with mpls between wrap and unwrap
#        +------------------+       bare
version: 1

switches:
  pe1:
    dpid: 1
    functions: &edge
      [adapt ethernet in mpls, adapt ip in mpls, adapt ethernet in vlan, adapt ip in vlan,
       pass ethernet, pass ip, pass mpls]
  pe2: {dpid: 2, functions: *edge}
  lsr: {dpid: 3, functions: [pass mpls], profile: openflow13}
  wrap: {dpid: 4, functions: [adapt vlan in mpls]}
  unwrap: {dpid: 5, functions: [adapt vlan in mpls]}

links:
  - {ends: ["pe1:1", "lsr:1"]}
  - {ends: ["lsr:2", "pe2:1"]}
  - {ends: ["pe1:2", "wrap:1"]}
  - {ends: ["wrap:2", "unwrap:1"]}
  - {ends: ["unwrap:2", "pe2:2"]}
  - {ends: ["pe1:3", "pe2:3"], name: bare, vlans: "100-120", protocols: [ethernet, ip]}

services:
  port-mpls: {a: "pe1:5", z: "pe2:5", avoid: [bare], protect: link, bandwidth_mbps: 100}
  port-nested: {a: "pe1:6", z: "pe2:6", avoid: [bare, lsr]}
  vlan-mpls: {a: {at: "pe1:7", vlan: 10}, z: {at: "pe2:7", vlan: 20}, avoid: [bare]}
  vlan-bare: {a: {at: "pe1:7", vlan: 11}, z: {at: "pe2:7", vlan: 11}}
  ip-mpls: {a: {at: "pe1:7", vlan: 12}, z: {at: "pe2:7", vlan: 22}, protocol: ip, avoid: [bare]}
  ip-nested: {a: {at: "pe1:7", vlan: 13}, z: "pe2:8", protocol: ip, avoid: [bare, lsr]}
  detoured: {a: {at: "pe1:7", vlan: 14}, z: {at: "pe2:7", vlan: 24}, fast_reroute: true}
  two-tags: {a: {at: "pe1:7", vlan: 15, inner_vlan: 5}, z: {at: "pe2:7", vlan: 25}}
  trunk: {a: {at: "pe1:7", vlan: 30-40}, z: {at: "pe2:7", vlan: 30-40}, protect: node}
  untagged: {a: {at: "pe1:7", vlan: untagged}, z: {at: "pe2:7", vlan: 26}, via: [lsr], pinned: true}
  handed-off:
    a: {at: "pe1:7", vlan: 16}
    z: {at: "pe2:7", pseudowire: {label_in: 777, label_out: 888, next_hop: "02:00:00:00:00:99"}}
