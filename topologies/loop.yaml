# A path that must loop. The core carries only MPLS, and the one switch nearby that can wrap
# Ethernet in it hangs off to the side:
#
#         gateway
#            |
#   h1 --- edge --- core --- pe --- h2
#
# So the path is h1 edge gateway edge core pe h2. It visits edge twice, and leaves gateway by the
# port where it came in. No search for a simple path finds it.
#
#   pwe3 path topologies/loop.yaml h1 h2
version: 1

switches:
  edge:    {dpid: 1, functions: [pass ethernet, pass mpls]}
  gateway: {dpid: 2, functions: [adapt ethernet in mpls]}
  core:    {dpid: 3, functions: [pass mpls]}
  pe:      {dpid: 4, functions: [adapt ethernet in mpls]}

hosts:
  h1: {}
  h2: {}

links:
  - {ends: [h1, "edge:1"]}
  - {ends: ["edge:2", "gateway:1"]}
  - {ends: ["edge:3", "core:1"]}
  - {ends: ["core:2", "pe:2"]}
  - {ends: ["pe:1", h2]}

services:
  detour: {a: h1, z: h2}
