// Makes distances on the map match distances in the network, by stochastic gradient descent on the
// stress: each pair of nodes in turn moves towards its wanted distance, in ever smaller steps.

import { centreOf } from "../map/geometry.js";

/** @import { Graph, Node } from "./graph.js" */
/** @typedef {{a: number, b: number, distance: number}} Pair */

const MOST_PAIRS = 50_000;
const NEAR_NODES = 16;
const ROUNDS = 30;
const DOMAIN_GAP = 0.45;

/**
 * Moves all of `nodes` that are not in `pinned`, and returns the stress that is left.
 * @param {Node[]} nodes
 * @param {Set<Node>} pinned
 * @param {Graph["domains"]} domains
 * @param {() => number} random
 */
export function minimiseStress(nodes, pinned, domains, random) {
  if (nodes.length === pinned.size) return 0;
  const pairs = shuffled(wantedDistances(nodes, pinned, domains), random);
  const isFree = Uint8Array.from(nodes, (node) => Number(!pinned.has(node)));
  const centre = centreOf([...pinned]);
  /** @param {"x" | "y"} axis */
  const start = (axis) =>
    Float64Array.from(nodes, (node) => (pinned.has(node) ? node[axis] : centre[axis] + random()));

  const [xs, ys] = [start("x"), start("y")];
  const stress = descend(xs, ys, isFree, pairs);
  for (const [index, node] of nodes.entries()) Object.assign(node, { x: xs[index], y: ys[index] });
  return stress;
}

/**
 * All pairs, or in a large network each node's nearest and its distance to some pivots.
 * @param {Node[]} nodes
 * @param {Set<Node>} pinned
 * @param {Graph["domains"]} domains
 */
function wantedDistances(nodes, pinned, domains) {
  const indexOf = new Map(nodes.map((node, index) => [node, index]));
  const peers = nodes.map((node) => [...node.peers].flatMap((peer) => indexOf.get(peer) ?? []));
  const radii = nodes.map((node) => Math.sqrt(domains.get(node.domain ?? "")?.length ?? 0) / 2);
  const unreachable = Math.sqrt(nodes.length) * 0.8 + 0.5;
  const pivotEvery = Math.ceil(nodes.length ** 2 / 2 / MOST_PAIRS);

  /** @type {Pair[]} */
  const pairs = [];
  /**
   * @param {number} a
   * @param {number} b
   * @param {number} [hops]
   */
  const want = (a, b, hops) => {
    if (a === b || (pinned.has(nodes[a]) && pinned.has(nodes[b]))) return;
    // Geography ignores hop counts, so a node without coordinates heeds only those nearby.
    if (hops && hops > 2 && (pinned.has(nodes[a]) || pinned.has(nodes[b]))) return;
    const room = radii[a] + radii[b];
    let distance = hops ?? unreachable;
    if (!pinned.size && room) {
      const isSameDomain = nodes[a].domain === nodes[b].domain;
      distance = isSameDomain
        ? Math.min(distance, 2.5 * room)
        : Math.max(distance + DOMAIN_GAP, 0.7 * room);
    }
    pairs.push({ a, b, distance });
  };
  for (let a = 0; a < nodes.length; a++) {
    if (a % pivotEvery === 0) {
      const hops = hopsFrom(a, peers, Infinity);
      for (let b = 0; b < nodes.length; b++) {
        if (b > a || b % pivotEvery) want(a, b, hops.get(b));
      }
    } else {
      for (const [b, hops] of hopsFrom(a, peers, NEAR_NODES)) want(a, b, hops);
    }
  }
  return pairs;
}

/**
 * @param {number} source
 * @param {number[][]} peers
 * @param {number} enough
 */
function hopsFrom(source, peers, enough) {
  const hops = new Map([[source, 0]]);
  for (const [node, distance] of hops) {
    if (hops.size > enough) break;
    for (const peer of peers[node]) if (!hops.has(peer)) hops.set(peer, distance + 1);
  }
  return hops;
}

/**
 * Returns the stress that is left.
 * @param {Float64Array} xs
 * @param {Float64Array} ys
 * @param {Uint8Array} isFree
 * @param {ReturnType<typeof shuffled>} pairs
 */
function descend(xs, ys, isFree, { firsts, seconds, distances }) {
  const longest = distances.reduce((a, b) => Math.max(a, b), 1);
  let stress = 0;
  for (let round = 0; round < ROUNDS; round++) {
    const step = longest ** 2 * (0.02 / longest ** 2) ** (round / (ROUNDS - 1));
    stress = 0;
    for (let pair = 0; pair < distances.length; pair++) {
      const a = firsts[pair];
      const b = seconds[pair];
      const wanted = distances[pair];
      const dx = xs[a] - xs[b];
      const dy = ys[a] - ys[b];
      const distance = Math.sqrt(dx * dx + dy * dy) || 1e-6;
      const weight = 1 / (wanted * wanted);
      const share = (Math.min(1, step * weight) * (distance - wanted)) / (2 * distance);
      xs[a] -= isFree[a] * share * dx;
      ys[a] -= isFree[a] * share * dy;
      xs[b] += isFree[b] * share * dx;
      ys[b] += isFree[b] * share * dy;
      stress += weight * (distance - wanted) ** 2;
    }
  }
  return stress;
}

/**
 * As flat arrays, which the descent reads several times faster than objects.
 * @param {Pair[]} pairs
 * @param {() => number} random
 */
function shuffled(pairs, random) {
  const firsts = new Uint32Array(pairs.length);
  const seconds = new Uint32Array(pairs.length);
  const distances = new Float64Array(pairs.length);
  for (let last = pairs.length - 1; last >= 0; last--) {
    const chosen = Math.floor(random() * (last + 1));
    ({ a: firsts[last], b: seconds[last], distance: distances[last] } = pairs[chosen]);
    pairs[chosen] = pairs[last];
  }
  return { firsts, seconds, distances };
}
