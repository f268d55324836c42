// The topology as nodes and links that point at each other, for the layout and the map.

/**
 * @typedef {object} Node
 * @property {string} name
 * @property {"switch" | "host"} kind
 * @property {string | null} domain
 * @property {boolean} foreign It is a border of a domain that is known only by its summary.
 * @property {Api.Position | null} position
 * @property {string[]} functions
 * @property {number} x
 * @property {number} y
 * @property {Set<Node>} peers
 */
/** @typedef {{name: string, from: Node, to: Node, oneway: boolean}} Link */
/** @typedef {ReturnType<typeof buildGraph>} Graph */

/**
 * What the layout and the drawn shapes depend on. Live state is not part of it.
 * @param {Api.Topology} topology
 */
export function shapeOf({ switches, hosts, links }) {
  return JSON.stringify([
    switches.map((each) => [each.name, each.domain, each.position, each.functions, each.foreign]),
    hosts.map((each) => [each.name, each.position]),
    links.map((each) => [each.name, each.nodes, each.oneway]),
  ]);
}

/** @param {Api.Topology} topology */
export function buildGraph(topology) {
  /** @type {Map<string, Node>} */
  const nodes = new Map();
  /** @type {(kind: Node["kind"], entry: Api.Host | Api.Switch) => void} */
  const add = (kind, entry) => {
    const usual = { domain: null, foreign: false, functions: [] };
    nodes.set(entry.name, { ...usual, ...entry, kind, x: 0, y: 0, peers: new Set() });
  };
  for (const each of topology.switches) add("switch", each);
  for (const each of topology.hosts) add("host", each);

  /** @type {Map<string, Link>} */
  const links = new Map();
  for (const { name, nodes: ends, oneway } of topology.links) {
    const [from, to] = ends.map((end) => /** @type {Node} */ (nodes.get(end)));
    from.peers.add(to);
    to.peers.add(from);
    links.set(name, { name, from, to, oneway });
  }

  // A foreign domain's links are hidden, but its borders belong together.
  const borders = [...nodes.values()].filter((node) => node.foreign);
  for (const chain of Map.groupBy(borders, (node) => node.domain).values()) {
    for (const [index, node] of chain.slice(1).entries()) {
      node.peers.add(chain[index]);
      chain[index].peers.add(node);
    }
  }

  const members = [...nodes.values()].filter((node) => node.domain);
  return { nodes, links, domains: Map.groupBy(members, (node) => node.domain ?? "") };
}
