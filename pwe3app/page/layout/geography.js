// Longitudes and latitudes to the plane.

import { boundsOf } from "../map/geometry.js";

/** @import { Node } from "./graph.js" */

/**
 * Places the nodes that have coordinates, and returns them. One place alone makes no map.
 * @param {Node[]} nodes
 * @returns {Set<Node>}
 */
export function project(nodes) {
  const placed = /** @type {(Node & {position: Api.Position})[]} */ (
    nodes.filter((node) => node.position)
  );
  if (new Set(placed.map((node) => JSON.stringify(node.position))).size < 2) return new Set();

  const west = westernEdge(placed.map((node) => node.position.longitude));
  const middle = median(placed.map((node) => node.position.latitude));
  const narrowing = Math.max(0.2, Math.cos((middle * Math.PI) / 180));
  for (const node of placed) {
    const { longitude, latitude } = node.position;
    node.x = (longitude - west + (longitude < west ? 360 : 0)) * narrowing;
    node.y = middle - latitude;
  }

  const unit = typicalLink(placed, nodes.length);
  for (const node of placed) {
    node.x /= unit;
    node.y /= unit;
  }
  return new Set(placed);
}

/**
 * The map is cut at the widest empty stretch, so that a network round the Pacific stays whole.
 * @param {number[]} longitudes
 */
function westernEdge(longitudes) {
  const sorted = longitudes.sort((a, b) => a - b);
  let west = sorted[0];
  // Cutting at the date line is what people expect, so another cut must be much better.
  let widest = 2 * (sorted[0] + 360 - sorted[sorted.length - 1]);
  for (let index = 1; index < sorted.length; index++) {
    const stretch = sorted[index] - sorted[index - 1];
    if (stretch > widest) [west, widest] = [sorted[index], stretch];
  }
  return west;
}

/**
 * @param {Node[]} placed
 * @param {number} nodeCount
 */
function typicalLink(placed, nodeCount) {
  /** @param {Node} node */
  const shortestLinkOf = (node) => {
    const peers = [...node.peers].filter((peer) => peer.position);
    return Math.min(
      ...peers.map((peer) => Math.hypot(peer.x - node.x, peer.y - node.y) || Infinity),
    );
  };
  const lengths = placed.map(shortestLinkOf).filter(Number.isFinite);
  const { left, right, top, bottom } = boundsOf(placed);
  const evenSpacing = Math.hypot(right - left, bottom - top) / Math.sqrt(nodeCount) || 1;
  return lengths.length ? Math.min(median(lengths), evenSpacing) : evenSpacing;
}

/** @param {number[]} values */
function median(values) {
  return values.sort((a, b) => a - b)[values.length >> 1];
}
