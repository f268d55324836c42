# One LAN among three sites. Two of them are joined in MPLS, and the third speaks only VLANs.
version: 1
switches:
  north: {dpid: 1, functions: [adapt ethernet in mpls, adapt ethernet in vlan]}
  south: {dpid: 2, functions: [adapt ethernet in mpls, adapt ethernet in vlan]}
  annex: {dpid: 3, functions: [adapt ethernet in vlan]}
  lsr: {dpid: 4, functions: [pass mpls]}
  metro: {dpid: 5, functions: [pass vlan]}
hosts:
  office: {}
  printer: {}
  lab: {}
  store: {}
links:
  - {ends: [office, "north:1"]}
  - {ends: [printer, "north:2"]}
  - {ends: [lab, "south:1"]}
  - {ends: [store, "annex:1"]}
  - {name: core-north, ends: ["north:3", "lsr:1"]}
  - {name: core-south, ends: ["south:3", "lsr:2"]}
  - {name: metro-north, ends: ["north:4", "metro:1"], cost: 2}
  - {name: metro-south, ends: ["south:4", "metro:2"], cost: 2}
  - {name: metro-annex, ends: ["annex:4", "metro:3"], cost: 2}
services:
  campus:
    ends: [office, {at: printer, vlan: untagged}, {at: lab, vlan: 20}, store]
    objective: cost
