# Each kind of service, between two sites that are joined by an MPLS route and a Q-in-Q route.
#
#   office1 --+       +--- lsr -----+       +-- office2
#   router1 --+- pe1 -+             +- pe2 -+-- router2
#    port 9 --+       +--- bridge --+       +-- port 9
#
#   pwe3 lab topologies/metro.yaml --check
version: 1

switches:
  pe1:
    dpid: 1
    functions: &edge [adapt ethernet in mpls, adapt ethernet in qinq, adapt ip in mpls]
  pe2: {dpid: 2, functions: *edge}
  lsr: {dpid: 3, functions: [pass mpls], profile: openflow13}
  bridge: {dpid: 4, functions: [pass qinq], profile: openflow13}

hosts:
  office1: {}
  office2: {}
  router1: {protocols: [ip]}
  router2: {protocols: [ip]}

links:
  - {ends: [office1, "pe1:1"]}
  - {ends: [office2, "pe2:1"]}
  - {ends: [router1, "pe1:2"]}
  - {ends: [router2, "pe2:2"]}
  - {ends: ["pe1:3", "lsr:1"], name: mpls-west, mtu: 1600}
  - {ends: ["lsr:2", "pe2:3"], name: mpls-east, mtu: 1600}
  - {ends: ["pe1:4", "bridge:1"], name: qinq-west, cost: 5}
  - {ends: ["bridge:2", "pe2:4"], name: qinq-east, cost: 5}

services:
  # Every frame of a port. The backup stands ready, in another encapsulation.
  offices: {a: office1, z: office2, objective: cost, protect: link}
  # IPv4, IPv6 and ARP.
  routers: {a: router1, z: router2, protocol: ip}
  # Two VLANs of one port. The second changes its number on the way.
  voice: {a: {at: "pe1:9", vlan: 100}, z: {at: "pe2:9", vlan: 100}}
  video: {a: {at: "pe1:9", vlan: 200}, z: {at: "pe2:9", vlan: 300}}
