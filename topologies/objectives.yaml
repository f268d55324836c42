# The paper's two objectives choose different paths.
#
#   h1 --+     +--- wrap ------------ unwrap ---+     +-- h2
#        +- a -+                                +- z -+
#   h3 --+     +--- p1 ------ p2 ------ p3 -----+     +-- h4
#
# Over the top, through a tunnel: 5 hops, 2 adaptations. Along the bottom: 6 hops, none.
#
#   pwe3 path topologies/objectives.yaml h1 h2 --objective hops
#   pwe3 path topologies/objectives.yaml h1 h2 --objective adaptations
version: 1

switches:
  a:      {dpid: 1, functions: [pass ethernet]}
  wrap:   {dpid: 2, functions: [adapt ethernet in mpls]}
  unwrap: {dpid: 3, functions: [adapt ethernet in mpls]}
  p1:     {dpid: 4, functions: [pass ethernet]}
  p2:     {dpid: 5, functions: [pass ethernet]}
  p3:     {dpid: 6, functions: [pass ethernet]}
  z:      {dpid: 7, functions: [pass ethernet]}

hosts:
  h1: {}
  h2: {}
  h3: {}
  h4: {}

links:
  - {ends: [h1, "a:1"]}
  - {ends: [h3, "a:2"]}
  - {ends: ["a:3", "wrap:1"]}
  - {ends: ["wrap:2", "unwrap:1"]}
  - {ends: ["unwrap:2", "z:3"]}
  - {ends: ["a:4", "p1:1"]}
  - {ends: ["p1:2", "p2:1"]}
  - {ends: ["p2:2", "p3:1"]}
  - {ends: ["p3:2", "z:4"]}
  - {ends: ["z:1", h2]}
  - {ends: ["z:2", h4]}

services:
  fewest-hops:        {a: h1, z: h2, objective: hops}
  fewest-adaptations: {a: h3, z: h4, objective: adaptations}
