# Every cable is in place, yet no path is feasible: pe1 wraps Ethernet in MPLS, and pe2 can only
# unwrap it from a VLAN.
#
#   h1 --- pe1 --- p --- pe2 --- h2
#
# This names the function that is missing:
#
#   pwe3 path topologies/no-path.yaml h1 h2
version: 1

switches:
  pe1: {dpid: 1, functions: [adapt ethernet in mpls]}
  p:   {dpid: 2, functions: [pass mpls]}
  pe2: {dpid: 3, functions: [adapt ethernet in vlan]}

hosts:
  h1: {}
  h2: {}

links:
  - {ends: [h1, "pe1:1"]}
  - {ends: ["pe1:2", "p:1"]}
  - {ends: ["p:2", "pe2:2"]}
  - {ends: ["pe2:1", h2]}

services:
  stranded: {a: h1, z: h2}
