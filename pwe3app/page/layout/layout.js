// Gives every node an x and a y, in units of about one link. The same network gets the same map.

import { centreOf, cross, freeAngle } from "../map/geometry.js";
import { project } from "./geography.js";
import { separateDomains, spread } from "./spacing.js";
import { minimiseStress } from "./stress.js";

/** @import { Graph, Node } from "./graph.js" */

/** Screens are wide, and so are labels. */
const WIDENING = 1.4;
/** Enough for two nodes not to touch. */
const LEAST_ROOM = 0.42;

const MOST_TO_RETRY = 150;
const ATTEMPTS = 12;
const STRESS_OF_A_CROSSING = 0.5;

/**
 * A small network can end in a twist, and is cheap to try again.
 * @param {Graph} graph
 */
export function layOut(graph) {
  let seed = 1;
  const random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
  if (Math.max(graph.links.size, graph.nodes.size) > MOST_TO_RETRY) {
    arrange(graph, random);
    return;
  }

  const nodes = [...graph.nodes.values()];
  const attempts = Array.from({ length: ATTEMPTS }, () => ({
    flaws: arrange(graph, random) + STRESS_OF_A_CROSSING * crossings(graph),
    places: nodes.map(({ x, y }) => ({ x, y })),
  }));
  const best = attempts.reduce((a, b) => (b.flaws < a.flaws ? b : a));
  for (const [index, node] of nodes.entries()) Object.assign(node, best.places[index]);
}

/** @param {Graph} graph */
function crossings({ links }) {
  const lines = [...links.values()].map(({ from, to }) => [from, to]);
  return lines.flatMap((line) => lines.filter((other) => cross(line, other))).length / 2;
}

/**
 * One attempt. Returns how far its distances are from those in the network.
 * @param {Graph} graph
 * @param {() => number} random
 */
function arrange(graph, random) {
  const all = [...graph.nodes.values()];
  const placed = project(all);
  /** @param {Node} node */
  const isSatellite = (node) =>
    node.kind === "host" &&
    !placed.has(node) &&
    node.peers.size === 1 &&
    hubOf(node).kind !== "host";
  const core = all.filter((node) => !isSatellite(node));

  const stress = minimiseStress(core, placed, graph.domains, random);
  if (placed.size) {
    spread(core, LEAST_ROOM);
  } else {
    turnSideways(core);
    spread(core, 0.7);
    separateDomains(core, graph.domains);
    for (const node of core) node.x *= WIDENING;
  }

  const inCore = new Set(core);
  for (const [hub, hosts] of Map.groupBy(all.filter(isSatellite), hubOf)) {
    fanOut(
      hub,
      hosts,
      [...hub.peers].filter((peer) => inCore.has(peer)),
    );
  }
  spread(all, LEAST_ROOM);
  return stress;
}

/** @param {Node} host */
function hubOf(host) {
  const [hub] = host.peers;
  return hub;
}

/**
 * Lays the longest axis across the screen, with the start of the file to the left and top.
 * @param {Node[]} nodes
 */
function turnSideways(nodes) {
  const centre = centreOf(nodes);
  let difference = 0;
  let product = 0;
  for (const node of nodes) {
    node.x -= centre.x;
    node.y -= centre.y;
    // A ring has no longest axis, and then the switches with hosts go to the sides.
    const weight = [...node.peers].some((peer) => peer.kind === "host") ? 3 : 1;
    difference += weight * (node.x ** 2 - node.y ** 2);
    product += weight * node.x * node.y;
  }
  const angle = Math.atan2(2 * product, difference) / 2;
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  for (const node of nodes) {
    [node.x, node.y] = [node.x * cos + node.y * sin, node.y * cos - node.x * sin];
  }
  for (const axis of /** @type {const} */ (["x", "y"])) {
    const first = nodes.find((node) => Math.abs(node[axis]) > 0.3);
    if (first && first[axis] > 0) for (const node of nodes) node[axis] *= -1;
  }
}

/**
 * Puts the hosts of one switch into the widest angle between its other links.
 * @param {Node} hub
 * @param {Node[]} hosts
 * @param {Node[]} peers
 */
function fanOut(hub, hosts, peers) {
  const { middle, width } = freeAngle(hub, peers);
  const nearest = Math.min(1, ...peers.map((peer) => Math.hypot(peer.x - hub.x, peer.y - hub.y)));
  const reach = nearest * (width > 1.1 * Math.PI ? 0.85 : 0.5);
  const step = Math.min(0.9, width / (hosts.length + 1));
  hosts.forEach((host, index) => {
    const angle = middle + step * (index - (hosts.length - 1) / 2);
    const radius = step < 0.3 ? reach * (1 - (index % 3) * 0.2) : reach;
    host.x = hub.x + radius * Math.cos(angle);
    host.y = hub.y + radius * Math.sin(angle);
  });
}
