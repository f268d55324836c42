// Paths on the map. Like traffic they keep to the right, and each further crossing of a link in the
// same direction takes the next lane, so that loops and backups can be followed.

import { svg } from "../dom.js";
import { written } from "./geometry.js";
import { sizeAt } from "./scene.js";

const FIRST_LANE = 5;
const LANE = 6;
const MOST_LANES = 6;

/** Leaves out a direction that only mirrors the other, which would say nothing new. */
export function worthDrawing(paths) {
  const drawn = [];
  for (const each of [...paths].sort((a, b) => b.isShown - a.isShown)) {
    const mirror = JSON.stringify([...each.path.links].reverse());
    const isMirror = ({ role, path }) => role === each.role && JSON.stringify(path.links) === mirror;
    if (!drawn.some(isMirror)) drawn.push(each);
  }
  return drawn;
}

export function routeShapes(scene, paths, scale) {
  const size = Math.max(0.6, sizeAt(scale));
  const lanesTaken = new Map();

  const shapes = paths.map(({ path, role, direction, isShown }) => {
    const nodes = path.steps.map((step) => step.node);
    const loops = new Set(nodes).size < nodes.length;
    const lines = [];
    const signs = [];
    path.links.forEach((name, index) => {
      const link = scene.graph.links.get(name);
      const origin = scene.graph.nodes.get(nodes[index]);
      // After a reload, a path may name what the map no longer has.
      if (!link || (origin !== link.from && origin !== link.to)) return;
      const arc = JSON.stringify([name, origin.name]);
      const lane = lanesTaken.get(arc) ?? 0;
      lanesTaken.set(arc, lane + 1);
      if (lane >= MOST_LANES) return;

      const offset = (FIRST_LANE + lane * LANE) * size;
      const { data, middle, degrees } = scene.curveOf(link, origin, scale, offset);
      lines.push(svg("path", { class: "lane", d: data, "data-link": name }));
      // Signs in neighbouring lanes are staggered.
      const along = [0, 18, -18][lane % 3] * size;
      const transform = `translate(${written(middle)})rotate(${degrees})translate(${along})scale(${size})`;
      const sign = loops && isShown ? hopNumber(index + 1, degrees) : svg("path", { d: "M-5 -5L6 0L-5 5Z" });
      signs.push(svg("g", { class: "sign", transform }, sign));
    });
    const classes = `route ${role} ${direction} ${isShown ? "shown" : ""}`;
    return svg("g", { class: classes }, lines, signs);
  });
  return shapes.reverse();
}

function hopNumber(hop, degrees) {
  return [
    svg("path", { d: "M-2 -4.5a7.5 7.5 0 0 0 0 15h2l11 -7.5l-11 -7.5Z" }),
    svg("text", { transform: `translate(0 3)rotate(${-degrees})`, y: 3.5 }, hop),
  ];
}
