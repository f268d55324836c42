// The topology as nodes and links that point at each other, for the layout and the map.

/**
 * @typedef {object} Node
 * @property {string} name
 * @property {"switch" | "host" | "peer" | "underlay"} kind A peer stands for all that its domain hides.
 * @property {string | null} domain
 * @property {boolean} foreign It is a border of a domain that is known only by its summary.
 * @property {Api.Position | null} position
 * @property {string[]} functions
 * @property {number} x
 * @property {number} y
 * @property {Set<Node>} peers
 */
/** @typedef {{name: string, from: Node, to: Node, oneway: boolean, isHidden?: boolean}} Link */
/** @typedef {ReturnType<typeof buildGraph>} Graph */

/**
 * What the layout and the drawn shapes depend on. Live state is not part of it.
 * @param {Api.Topology} topology
 */
export function shapeOf({ switches, hosts, links, peers, underlays }) {
  return JSON.stringify([
    peers.map((each) => [each.name, each.neighbours]),
    switches.map((each) => [each.name, each.domain, each.position, each.functions, each.foreign]),
    hosts.map((each) => [each.name, each.position]),
    underlays.map((each) => each.name),
    links.map((each) => [each.name, each.nodes, each.oneway]),
  ]);
}

/** @param {Api.Topology} topology */
export function buildGraph(topology) {
  /** @type {Map<string, Node>} */
  const nodes = new Map();
  /** @type {(kind: Node["kind"], entry: Api.Host | Api.Switch | Api.Underlay) => void} */
  const add = (kind, entry) => {
    const usual = { domain: null, foreign: false, position: null, functions: [] };
    nodes.set(entry.name, { ...usual, ...entry, kind, x: 0, y: 0, peers: new Set() });
  };
  for (const each of topology.switches) add("switch", each);
  for (const each of topology.hosts) add("host", each);
  for (const each of topology.underlays) add("underlay", each);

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

  addPeers(topology.peers, nodes, links);

  const members = [...nodes.values()].filter((node) => node.domain);
  return { nodes, links, domains: Map.groupBy(members, (node) => node.domain ?? "") };
}

/**
 * The names of the lines that a path takes. Across an underlay, those are two members' links to it.
 * @param {{links: string[], steps: {node: string, underlay?: string | null}[]}} path
 */
export const linesOf = ({ links, steps }) =>
  links.map((name, index) => {
    const { underlay } = steps[index];
    return underlay
      ? steps.slice(index, index + 2).map(({ node }) => `${underlay}:${node}`)
      : [name];
  });

/**
 * The name of the line between a peer and one of its borders, or another peer.
 * @param {Node} one
 * @param {Node} other
 */
export const hiddenWay = (one, other) => [one.name, other.name].sort().join("\n");

/**
 * @param {Api.Domain[]} peers
 * @param {Map<string, Node>} nodes
 * @param {Map<string, Link>} links
 */
function addPeers(peers, nodes, links) {
  const borders = [...nodes.values()].filter((node) => node.foreign);
  /** @type {Map<string, Node>} */
  const added = new Map();
  for (const { name, neighbours } of peers.filter((each) => !nodes.has(each.name))) {
    const usual = { foreign: true, position: null, functions: [], x: 0, y: 0 };
    /** @type {Node} */
    const from = { ...usual, name, domain: name, kind: "peer", peers: new Set() };
    const earlier = [...added.values()].filter((node) => neighbours.includes(node.name));
    for (const to of [...borders.filter((node) => node.domain === name), ...earlier]) {
      from.peers.add(to);
      to.peers.add(from);
      const way = hiddenWay(from, to);
      links.set(way, { name: way, from, to, oneway: false, isHidden: true });
    }
    added.set(name, from);
    nodes.set(name, from);
  }
}
