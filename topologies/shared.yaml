# Services that share a transport. Only pe1 and pe2 know of them: the other switches see one path.
#
#   h1, office1 -+      +--- p1 --- p2 ---+      +- h2, office2
#                +- pe1 +                 + pe2 -+
#   router1 -----+      +----- spare -----+      +- router2
#
#   pwe3 lab topologies/shared.yaml, and at its prompt: pwe3 transports
version: 1

switches:
  pe1:
    dpid: 1
    functions: &edge [adapt ethernet in mpls, adapt ip in mpls, pass mpls]
  pe2: {dpid: 2, functions: *edge}
  p1: {dpid: 3, functions: [pass mpls]}
  p2: {dpid: 4, functions: [pass mpls]}
  spare: {dpid: 5, functions: [pass mpls]}

hosts:
  h1: {}
  h2: {}
  office1: {}
  office2: {}
  router1: {protocols: [ip]}
  router2: {protocols: [ip]}

links:
  - {ends: [h1, "pe1:1"]}
  - {ends: [h2, "pe2:1"]}
  - {ends: [office1, "pe1:2"]}
  - {ends: [office2, "pe2:2"]}
  - {ends: [router1, "pe1:3"]}
  - {ends: [router2, "pe2:3"]}
  - {ends: ["pe1:4", "p1:1"]}
  - {ends: ["p1:2", "p2:1"]}
  - {ends: ["p2:2", "pe2:4"]}
  - {ends: ["pe1:5", "spare:1"], cost: 5}
  - {ends: ["spare:2", "pe2:5"], cost: 5}

services:
  # These three have the same terms, so they ride together.
  red:
    <<: &terms {transport: shared, objective: cost, fast_reroute: true}
    a: {at: h1, vlan: 10}
    z: {at: h2, vlan: 10}
  green: {<<: *terms, a: {at: h1, vlan: 20}, z: {at: h2, vlan: 21}}
  offices: {<<: *terms, a: office2, z: office1, bandwidth_mbps: 1000}
  # Another payload needs another transport.
  routers: {<<: *terms, a: router1, z: router2, protocol: ip}
