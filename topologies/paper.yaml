# The example of Lamali, Pouyllau and Barth, "Path Computation in Multi-Layer Multi-Domain
# Networks: A Language Theoretic Approach" (2013), rebuilt from the text.
#
#   S --> U --> V --> W --> D
#         |                 ^
#         +-----> K --------+
#
# S U K D is shorter, but K passes only b, and D cannot unwrap it. The one feasible path is
# S U V W D: 4 hops, 2 adaptations.
#
#   pwe3 explain topologies/paper.yaml S D --objective adaptations
version: 1

protocols:
  a: {}
  b: {wire: mpls}   # no switch knows b, so it rides as an MPLS label

switches:
  U: {dpid: 1, functions: [pass a, encap a in b]}
  V: {dpid: 2, functions: [pass b]}
  W: {dpid: 3, functions: [decap a from b, encap b in a]}
  K: {dpid: 4, functions: [pass b]}

hosts:
  S: {protocols: [a]}
  D: {protocols: [a]}

links:
  - {ends: [S, "U:1"], oneway: true}
  - {ends: ["U:2", "V:1"], oneway: true}
  - {ends: ["V:2", "W:1"], oneway: true}
  - {ends: ["W:2", D], oneway: true}
  - {ends: ["U:3", "K:1"], oneway: true}
  - {ends: ["K:2", D], oneway: true}
  # Not in the paper: a service runs both ways, so D needs a way back. It is no use from S to D.
  - {ends: [D, "U:4"], oneway: true}
  - {ends: ["U:5", S], oneway: true}

services:
  example: {a: S, z: D}
