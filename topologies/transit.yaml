# An operator with two regions, west and east, and between them a domain of which it has only the
# summary. A pseudowire that w1 opens is closed by the core, on its border c2.
#
#               west       :     core      :   east
#   h1 --- w1 --- w2 --------- c1 ~~~ c2 -------- e1 --- h3
#                 |        :               :
#                 h2
#
#   pwe3 path topologies/transit.yaml h1 h3
#
# The controller installs nothing in the core, so only the service inside the west can run.
version: 1

summaries: [transit/core.json]

switches:
  w1: {dpid: 0x11, domain: west, functions: [adapt ethernet in mpls]}
  w2: {dpid: 0x12, domain: west, functions: [adapt ethernet in mpls, pass mpls]}
  e1: {dpid: 0x31, domain: east, functions: [pass ethernet]}

hosts:
  h1: {}
  h2: {}
  h3: {}

links:
  - {ends: [h1, "w1:1"]}
  - {ends: ["w1:2", "w2:1"]}
  - {ends: ["w2:2", h2]}
  - {ends: ["w2:3", c1]}
  - {ends: [c2, "e1:1"]}
  - {ends: ["e1:2", h3]}

services:
  local: {a: h1, z: h2}
