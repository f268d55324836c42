# Two sites, three routes between them, and a host that nothing can reach.
version: 1

switches:
  pe1: {dpid: 1, domain: west, functions: &edge [adapt ethernet in mpls, adapt ethernet in qinq]}
  pe2: {dpid: 2, domain: east, functions: *edge}
  lsr: {dpid: 3, domain: core, functions: [pass mpls], position: {latitude: 48, longitude: 2}}
  bridge: {dpid: 4, functions: [pass qinq]}
  "Zürich, Hbf": {dpid: 0xffffffffffffff05, functions: [pass mpls]}
  stub: {dpid: 6, functions: [pass vlan]}

hosts: {h1: {}, h2: {}, h3: {}}

links:
  - {ends: [h1, "pe1:1"]}
  - {ends: [h2, "pe2:1"]}
  - {ends: ["pe1:2", "lsr:1"], name: ge-0/0/1, mtu: 1510, delay_ms: 9, capacity_mbps: 100}
  - {ends: ["lsr:2", "pe2:2"], name: mpls-east, protocols: [mpls]}
  - {ends: ["pe1:3", "bridge:1"], name: qinq-west, cost: 5, delay_ms: 1}
  - {ends: ["bridge:2", "pe2:3"], name: qinq-east, cost: 5}
  - {ends: ["pe1:4", "Zürich, Hbf:1"], name: far-west, cost: 20, delay_ms: 20}
  - {ends: ["Zürich, Hbf:2", "pe2:4"], name: far-east}
  - {ends: ["pe2:5", "stub:1"]}
  - {ends: ["stub:2", h3]}
