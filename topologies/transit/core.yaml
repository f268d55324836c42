# The file that the owner of the domain "core" keeps to itself. It publishes core.json from it:
#
#   pwe3 publish topologies/transit/core.yaml core -o topologies/transit/core.json
#
#                +--- paris --- lyon ---+
#   w2 : c1 -----+                      +----- c2 : e1
#                +------- coast --------+
version: 1

protocols:
  sdh: {wire: mpls}

switches:
  c1:    {domain: core, functions: [pass mpls, adapt mpls in sdh]}
  paris: {domain: core, functions: [pass mpls]}
  lyon:  {domain: core, functions: [pass mpls]}
  coast: {domain: core, functions: [pass sdh]}
  c2:    {domain: core, functions: [pass mpls, adapt mpls in sdh, adapt ethernet in mpls]}

  # Of its neighbours it knows only where the cables end.
  w2: {domain: west}
  e1: {domain: east}

links:
  - {ends: [w2, c1]}
  - {ends: [c1, paris], delay_ms: 1}
  - {ends: [paris, lyon], delay_ms: 2, mtu: 1600}
  - {ends: [lyon, c2], delay_ms: 1}
  - {ends: [c1, coast], delay_ms: 6}
  - {ends: [coast, c2], delay_ms: 5}
  - {ends: [c2, e1]}
