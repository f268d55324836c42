// Pushes apart what the layout or the coordinates left on top of each other.

/** @import { Point } from "../map/geometry.js" */
/** @import { Graph, Node } from "./graph.js" */
/** @typedef {{low: number, high: number}} Shadow */

const ROUNDS = 40;
const GOLDEN_ANGLE = Math.PI * (3 - Math.sqrt(5));
const BETWEEN_DOMAINS = 1;
const MOST_COMPARISONS = 1_000_000;
const AXES = Array.from({ length: 8 }, (_, index) => ({
  x: Math.cos((index * Math.PI) / 8),
  y: Math.sin((index * Math.PI) / 8),
}));

/**
 * Moves nodes until no two are much closer than `room`.
 * @param {Point[]} nodes
 * @param {number} room
 */
export function spread(nodes, room) {
  /** @param {Point} node */
  const cellOf = (node) => Math.floor(node.x / room) * 2 ** 20 + Math.floor(node.y / room);
  const adjacentCells = [-1, 0, 1].flatMap((dx) => [-1, 0, 1].map((dy) => dx * 2 ** 20 + dy));

  for (const sharing of Map.groupBy(nodes, ({ x, y }) => `${x} ${y}`).values()) {
    if (sharing.length === 1) continue;
    for (const [index, node] of sharing.entries()) moveOntoSpiral(node, index, room);
  }
  for (let round = 0, isCrowded = true; round < ROUNDS && isCrowded; round++) {
    isCrowded = false;
    const cells = Map.groupBy(nodes, cellOf);
    for (const [cell, here] of cells) {
      const near = adjacentCells.flatMap((offset) => cells.get(cell + offset) ?? []);
      for (const a of here) {
        for (const b of near) if (a !== b && pushApart(a, b, room)) isCrowded = true;
      }
    }
  }
}

/**
 * @param {Point} node
 * @param {number} index
 * @param {number} room
 */
function moveOntoSpiral(node, index, room) {
  const radius = 0.6 * room * Math.sqrt(index + 0.5);
  node.x += radius * Math.cos(index * GOLDEN_ANGLE);
  node.y += radius * Math.sin(index * GOLDEN_ANGLE);
}

/**
 * @param {Point} a
 * @param {Point} b
 * @param {number} room
 */
function pushApart(a, b, room) {
  const dx = a.x - b.x || 1e-6;
  const dy = a.y - b.y;
  const distance = Math.sqrt(dx * dx + dy * dy);
  if (distance > 0.95 * room) return false;
  const share = (room - distance) / (2 * distance);
  move([a], { x: dx, y: dy }, share);
  move([b], { x: dx, y: dy }, -share);
  return true;
}

/**
 * Slides whole domains until each is clear of the others, and of the nodes that have none.
 * @param {Node[]} nodes
 * @param {Graph["domains"]} domains
 */
export function separateDomains(nodes, domains) {
  const loners = nodes.filter((node) => !node.domain).map((node) => [node]);
  const groups = [...domains.values(), ...loners];
  const shadows = groups.map(shadowsOf);
  const rounds = Math.min(5 * ROUNDS, MOST_COMPARISONS / (domains.size * groups.length));

  for (let round = 1, isCrowded = true; round <= rounds && isCrowded; round++) {
    isCrowded = false;
    for (let a = 0; a < domains.size; a++) {
      for (let b = a + 1; b < groups.length; b++) {
        const { axis, depth } = leastOverlap(shadows[a], shadows[b]);
        if (Math.abs(depth) < 0.05) continue;
        const shareOfA = groups[b].length / (groups[a].length + groups[b].length);
        move(groups[a], axis, -depth * shareOfA);
        move(groups[b], axis, depth * (1 - shareOfA));
        [shadows[a], shadows[b]] = [shadowsOf(groups[a]), shadowsOf(groups[b])];
        isCrowded = true;
      }
    }
  }
}

/**
 * The stretch that the nodes cover along each axis.
 * @param {Point[]} nodes
 * @returns {Shadow[]}
 */
function shadowsOf(nodes) {
  return AXES.map((axis) => {
    const shadow = { low: Infinity, high: -Infinity };
    for (const node of nodes) {
      const along = node.x * axis.x + node.y * axis.y;
      shadow.low = Math.min(shadow.low, along);
      shadow.high = Math.max(shadow.high, along);
    }
    return shadow;
  });
}

/**
 * The shortest move of the second group that clears the first.
 * @param {Shadow[]} first
 * @param {Shadow[]} second
 */
function leastOverlap(first, second) {
  let least = { axis: AXES[0], depth: Infinity };
  for (let index = 0; index < AXES.length && least.depth; index++) {
    const ahead = Math.max(0, first[index].high + BETWEEN_DOMAINS - second[index].low);
    const back = Math.max(0, second[index].high + BETWEEN_DOMAINS - first[index].low);
    const depth = ahead <= back ? ahead : -back;
    if (Math.abs(depth) < Math.abs(least.depth)) least = { axis: AXES[index], depth };
  }
  return least;
}

/**
 * @param {Point[]} nodes
 * @param {Point} direction
 * @param {number} amount
 */
function move(nodes, direction, amount) {
  for (const node of nodes) {
    node.x += direction.x * amount;
    node.y += direction.y * amount;
  }
}
