# Two edges, joined by nested labels over a tag, by Q-in-Q, by bare frames, and directly.
version: 1
switches:
  pe1:
    dpid: 1
    domain: west
    functions: &edge
      [adapt ethernet in vlan, adapt ethernet in qinq, adapt ip in mpls, pass ethernet]
  pe2: {dpid: 2, domain: east, functions: *edge}
  in: {dpid: 3, functions: &border [adapt vlan in mpls, pass mpls]}
  out: {dpid: 4, functions: *border}
  bridge: {dpid: 5, functions: [pass qinq], profile: openflow13}
  plain: {dpid: 6, functions: [pass ethernet]}
hosts:
  h1: {}
  h2: {}
links:
  - {ends: [h1, "pe1:1"]}
  - {ends: [h2, "pe2:1"]}
  - {ends: ["pe1:2", "in:1"], name: west, mtu: 1600}
  - {ends: ["in:2", "out:1"], name: core, mtu: 1600, protocols: [mpls], capacity_mbps: 100}
  - {ends: ["out:2", "pe2:2"], name: east, mtu: 1600, delay_ms: 2}
  - {ends: ["pe1:3", "bridge:1"], name: bridge-west, cost: 5, vlans: "100-199"}
  - {ends: ["bridge:2", "pe2:3"], name: bridge-east, cost: 5}
  - {ends: ["pe1:4", "plain:1"], name: plain-west, cost: 9}
  - {ends: ["plain:2", "pe2:4"], name: plain-east, cost: 9, risks: [duct]}
  - {ends: ["pe1:5", "pe2:5"], name: direct, cost: 40, capacity_mbps: 10}
  - {ends: ["pe1:6", "pe2:6"], name: spare, cost: 50, capacity_mbps: 10}
services:
  offices: {a: h1, z: h2, objective: cost, protect: link}
  voice: {a: {at: "pe1:9", vlan: 100}, z: {at: "pe2:9", vlan: 100}, objective: cost}
  quick:
    {a: {at: "pe1:9", vlan: 20}, z: {at: "pe2:9", vlan: untagged}, avoid: [in, bridge, plain],
     fast_reroute: true, priority: 3, description: With detours, tags: {customer: acme}}
  nested:
    {a: {at: "pe1:9", vlan: 21, inner_vlan: 5}, z: {at: "pe2:9", vlan: 21}, via: [bridge],
     pinned: true}
  trunk:
    {a: {at: "pe1:9", vlan: "30-45,50"}, z: {at: "pe2:9", vlan: "30-45,50"}, objective: cost,
     avoid: [plain], revert_after_s: 3600}
