# Fast reroute where the way round a link needs other headers than the path itself.
#
#   h1 - pe1 --- p1 --- p2 --- pe2 - h2      The path is MPLS all the way.
#          \      \     /      /
#           \      sdh-core   /              Round p1--p2, it opens a tunnel in SDH.
#            +---- spare ---+               Round the others it takes the spare, turning back if need be.
#
#   pwe3 lab topologies/detours.yaml
version: 1

protocols:
  sdh: {wire: mpls}

switches:
  pe1:
    dpid: 1
    functions: &edge [adapt ethernet in mpls, pass mpls]
  pe2: {dpid: 2, functions: *edge}
  p1: {dpid: 3, functions: &core [pass mpls, pass sdh, adapt mpls in sdh], profile: openflow13}
  p2: {dpid: 4, functions: *core}
  sdh-core: {dpid: 5, functions: [pass sdh]}
  spare: {dpid: 6, functions: [pass mpls]}

hosts:
  h1: {}
  h2: {}

links:
  - {ends: [h1, "pe1:1"]}
  - {ends: [h2, "pe2:1"]}
  - {ends: ["pe1:2", "p1:1"]}
  - {ends: ["p1:2", "p2:1"]}
  - {ends: ["p2:2", "pe2:2"]}
  - {ends: ["p1:3", "sdh-core:1"]}
  - {ends: ["sdh-core:2", "p2:3"]}
  - {ends: ["pe1:3", "spare:1"], cost: 5}
  - {ends: ["spare:2", "pe2:3"], cost: 5}

services:
  blue: {a: h1, z: h2, objective: cost, fast_reroute: true}
