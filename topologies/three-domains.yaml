# Three operators, and three nested tunnels that each open in one domain and close in another.
#
#            west        :      core       :        east
#                        :       +-- c2 -----+
#   h1 --- w1 --- w2 ------- c1 -+         : e1 --- e2 --- e3 --- h2
#                 |      :       +-- c3 -----+     |
#                 +----------- router -------------+
#
#   ethernet  ===================================================
#   vlan      w1 ========================================= e3
#   mpls             w2 =========================== e2
#   sdh                      c1 ============ e1
#
# The way through router has fewer hops, but router passes only IP.
#
#   pwe3 path topologies/three-domains.yaml h1 h2
version: 1

protocols:
  sdh: {wire: mpls}   # OpenFlow has no SDH, so a second label stands in for it

switches:
  w1:     {dpid: 0x11, domain: west, functions: [adapt ethernet in vlan]}
  w2:     {dpid: 0x12, domain: west, functions: [adapt vlan in mpls]}
  c1:     {dpid: 0x21, domain: core, functions: [adapt mpls in sdh]}
  c2:     {dpid: 0x22, domain: core, functions: [pass sdh]}
  c3:     {dpid: 0x23, domain: core, functions: [pass sdh]}
  router: {dpid: 0x24, domain: core, functions: [pass ip]}
  e1:     {dpid: 0x31, domain: east, functions: [adapt mpls in sdh]}
  e2:     {dpid: 0x32, domain: east, functions: [adapt vlan in mpls]}
  e3:     {dpid: 0x33, domain: east, functions: [adapt ethernet in vlan]}

hosts:
  h1: {}
  h2: {}

links:
  - {ends: [h1, "w1:1"]}
  - {ends: ["w1:2", "w2:1"]}
  - {ends: ["w2:2", "c1:1"]}
  - {ends: ["c1:2", "c2:1"], name: north}
  - {ends: ["c2:2", "e1:1"]}
  - {ends: ["c1:3", "c3:1"], name: south}
  - {ends: ["c3:2", "e1:3"]}
  - {ends: ["e1:2", "e2:1"]}
  - {ends: ["e2:2", "e3:2"]}
  - {ends: ["e3:1", h2]}
  - {ends: ["w2:3", "router:1"]}
  - {ends: ["router:2", "e2:3"]}

services:
  west-east: {a: h1, z: h2}
