# Three routes between two edges: nested labels over a tag, Q-in-Q, and bare frames.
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
  - {ends: ["pe1:3", "bridge:1"], name: bridge-west, cost: 5}
  - {ends: ["bridge:2", "pe2:3"], name: bridge-east, cost: 5}
  - {ends: ["pe1:4", "plain:1"], name: plain-west, cost: 9}
  - {ends: ["plain:2", "pe2:4"], name: plain-east, cost: 9}
services:
  offices: {a: h1, z: h2, objective: cost, protect: link}
  voice: {a: {at: "pe1:9", vlan: 100}, z: {at: "pe2:9", vlan: 100}, objective: cost}
