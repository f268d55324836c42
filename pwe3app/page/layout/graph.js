// The topology as nodes and links that point at each other, for the layout and the map.

/** What the layout and the drawn shapes depend on. Live state is not part of it. */
export function shapeOf({ switches, hosts, links }) {
  return JSON.stringify([
    switches.map((each) => [each.name, each.domain, each.position, each.functions]),
    hosts.map((each) => [each.name, each.position]),
    links.map((each) => [each.name, each.nodes, each.oneway]),
  ]);
}

export function buildGraph(topology) {
  const nodes = new Map();
  for (const [kind, entries] of [
    ["switch", topology.switches],
    ["host", topology.hosts],
  ]) {
    for (const { name, domain = null, position, functions = [] } of entries) {
      nodes.set(name, { name, kind, domain, position, functions, x: 0, y: 0, peers: new Set() });
    }
  }

  const links = new Map();
  for (const { name, nodes: ends, oneway } of topology.links) {
    const [from, to] = ends.map((end) => nodes.get(end));
    from.peers.add(to);
    to.peers.add(from);
    links.set(name, { name, from, to, oneway });
  }

  const members = [...nodes.values()].filter((node) => node.domain);
  return { nodes, links, domains: groupBy(members, (node) => node.domain) };
}

export function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(item);
  }
  return groups;
}
