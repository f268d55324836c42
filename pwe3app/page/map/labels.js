// Names and functions on the map. As many are shown as fit, so zooming in shows more.

import { svg } from "../dom.js";
import { condensed, shortened } from "../format.js";
import { boundsOf, scaled } from "./geometry.js";
import { sizeAt } from "./scene.js";
import { CELL, Space } from "./space.js";

/** @import { Node } from "../layout/graph.js" */
/** @import { Bounds, Point } from "./geometry.js" */
/** @import { Scene } from "./scene.js" */
/** @typedef {ReturnType<typeof boxBeside>} Label */

/** Labels are made this far beyond the edge, so that a pan finds some waiting. */
const OVERSCAN = 200;
const LINE = 13;
const LABEL_REACH = 150;
const MOST_FUNCTION_LINES = 3;
const SCALE_FOR = { names: 26, hosts: 34, functions: 62 };
/** In order of preference. */
const SIDES = [
  { x: 0, y: 1, anchor: "middle" },
  { x: 0, y: -1, anchor: "middle" },
  { x: 1, y: 0, anchor: "start" },
  { x: -1, y: 0, anchor: "end" },
  { x: 0.8, y: 0.8, anchor: "start" },
  { x: -0.8, y: 0.8, anchor: "end" },
  { x: 0.8, y: -0.8, anchor: "start" },
  { x: -0.8, y: -0.8, anchor: "end" },
];

/**
 * The labels on and near `screen`, in pixels. Nodes in `important` come first, and are always named.
 * @param {Scene} scene
 * @param {number} scale
 * @param {Bounds} screen
 * @param {Set<Node | undefined>} important
 */
export function labelsFor(scene, scale, screen, important) {
  const view = {
    left: screen.left - OVERSCAN,
    right: screen.right + OVERSCAN,
    top: screen.top - OVERSCAN,
    bottom: screen.bottom + OVERSCAN,
  };
  /** @param {Point} point */
  const isInView = ({ x, y }) => x > view.left && x < view.right && y > view.top && y < view.bottom;
  const visible = [...scene.graph.nodes.values()].filter((node) => isInView(scaled(node, scale)));
  /** @param {Node} node */
  const radiusOf = (node) => (node.kind === "host" ? 8 : 13) * sizeAt(scale);

  // Among many nodes, labels that only just fit are clutter.
  const { size } = scene.graph.nodes;
  const room = scale / (size > 100 ? 1.7 : size > 30 ? 1.4 : 1);

  const space = new Space();
  for (const node of visible) {
    const { x, y } = scaled(node, scale);
    const radius = radiusOf(node) - CELL / 2;
    space.take({ x: x - radius, y: y - radius, width: 2 * radius, height: 2 * radius });
  }
  for (const link of scene.graph.links.values()) {
    if (!scene.troubleOf(link)) continue;
    const { x, y } = scene.curveOf(link, link.from, scale).middle;
    space.take({ x: x - 4, y: y - 4, width: 8, height: 8 });
  }
  const domains = scene.domains.map((domain) => domainLabel(scene, domain, scale, space));

  /** @param {Node} node */
  const rank = (node) => (important.has(node) ? -1e6 : 0) - node.peers.size;
  const named = visible
    .filter(
      (node) => important.has(node) || room >= SCALE_FOR[node.kind === "host" ? "hosts" : "names"],
    )
    .sort((a, b) => rank(a) - rank(b));

  const wires = wiresAt(named, scale);
  /** @type {Map<Node, Label>} */
  const boxes = new Map();
  /**
   * @param {Node} node
   * @param {string[]} lines
   */
  const fit = (node, lines) => {
    const place = scaled(node, scale);
    const isOnScreen = place.x > screen.left && place.x < screen.right;
    const options = SIDES.map((side) => boxBeside(place, radiusOf(node) + 5, side, lines)).filter(
      ({ x, width }) => !isOnScreen || (x > screen.left && x + width < screen.right),
    );
    const earlier = boxes.get(node);
    if (earlier) space.release(earlier);
    const free = options.filter((each) => !space.crowding(each));
    const box =
      clearestOf(free, wires) ?? earlier ?? (important.has(node) && clearestOf(options, space));
    if (!box) return;
    space.take(box);
    boxes.set(node, box);
  };
  // Every name gets its chance before any functions do.
  for (const node of named) fit(node, [shortened(node.name, 26)]);
  for (const [node, { lines }] of room >= SCALE_FOR.functions ? boxes : []) {
    fit(node, [...lines, ...functionLines(node, scene.sharedFunctions)]);
  }
  const nodes = [...boxes].map(([node, box]) => nodeLabel(box, node, important.has(node)));
  return [...domains.filter((each) => each !== null), ...nodes];
}

/**
 * @param {Label[]} boxes
 * @param {Space} space
 * @returns {Label | undefined}
 */
function clearestOf(boxes, space) {
  const crowding = boxes.map((box) => space.crowding(box));
  return boxes[crowding.indexOf(Math.min(...crowding))];
}

/**
 * Those that every switch has are said once, in the legend.
 * @param {Node} node
 * @param {string[]} shared
 */
function functionLines(node, shared) {
  const own = condensed(node.functions).filter((text) => !shared.includes(text));
  const lines = own.map((text) => shortened(text, 30));
  if (lines.length <= MOST_FUNCTION_LINES) return lines;
  const shown = MOST_FUNCTION_LINES - 1;
  return [...lines.slice(0, shown), `and ${lines.length - shown} more`];
}

/**
 * The first stretch of each link at these nodes, which is as far as their labels reach.
 * @param {Node[]} nodes
 * @param {number} scale
 */
function wiresAt(nodes, scale) {
  const wires = new Space();
  for (const node of nodes) {
    const start = scaled(node, scale);
    for (const peer of node.peers) {
      const [dx, dy] = [peer.x - node.x, peer.y - node.y];
      const length = Math.hypot(dx, dy);
      for (let along = 0; along < Math.min(LABEL_REACH, length * scale); along += CELL) {
        const [x, y] = [start.x + (dx * along) / length, start.y + (dy * along) / length];
        wires.take({ x, y, width: 1, height: 1 });
      }
    }
  }
  return wires;
}

/**
 * @param {Point} point
 * @param {number} distance
 * @param {typeof SIDES[number]} side
 * @param {string[]} lines
 */
function boxBeside(point, distance, side, lines) {
  const width = Math.max(...lines.map((line, index) => widthOf(line, index ? 5.3 : 7.2)));
  const height = lines.length * LINE;
  const anchorX = point.x + side.x * distance;
  const x = anchorX + ((Math.sign(side.x) - 1) * width) / 2;
  const y = point.y + side.y * distance + ((Math.sign(side.y) - 1) * height) / 2;
  return { x, y, width, height, lines, anchorX, anchor: side.anchor };
}

/**
 * An estimate, because measuring a thousand labels would slow the zoom.
 * @param {string} text
 * @param {number} letterWidth
 */
function widthOf(text, letterWidth) {
  return [...text].reduce((sum, letter) => sum + (letter >= "\u2e80" ? 1.8 : 1) * letterWidth, 0);
}

/**
 * @param {Label} label
 * @param {Node} node
 * @param {boolean} isImportant
 */
function nodeLabel({ lines, y, anchorX, anchor }, node, isImportant) {
  const spans = lines.map((line, index) =>
    svg("tspan", { x: anchorX, y: y + index * LINE + 10, class: index ? "function" : null }, line),
  );
  const classes = isImportant ? "label important" : "label";
  return svg("text", { class: classes, "text-anchor": anchor, "data-name": node.name }, spans);
}

/**
 * On the domain's border: above its highest corner, or else below its lowest.
 * @param {Scene} scene
 * @param {Scene["domains"][number]} domain
 * @param {number} scale
 * @param {Space} space
 */
function domainLabel(scene, { name, hull }, scale, space) {
  const text = shortened(name, 26);
  const width = widthOf(text, 7.6) + 16;
  const { top, bottom } = boundsOf(hull);
  const margin = scene.domainMargin(scale);
  const box = [
    [top, -margin],
    [bottom, margin],
  ]
    .map(([y, offset]) => {
      const { left, right } = boundsOf(hull.filter((corner) => Math.abs(corner.y - y) < 0.1));
      const x = ((left + right) / 2) * scale - width / 2;
      return {
        x,
        y: y * scale + offset + (margin < 20 ? Math.sign(offset) * 9 : 0) - 9,
        width,
        height: 18,
      };
    })
    .find((each) => !space.crowding(each));
  if (!box) return null;
  space.take(box);
  return svg(
    "g",
    { class: `domain-name ${scene.hues.get(name)}` },
    svg("rect", { ...box, rx: 9 }),
    svg("text", { x: box.x + width / 2, y: box.y + 13 }, text),
  );
}
