// Paths on the map. Where several share a link they keep to the right like traffic, each in a lane
// of its own, so that loops and backups can be followed.

import { svg } from "../dom.js";
import { hiddenWay, linesOf } from "../layout/graph.js";
import { alongCurve } from "./geometry.js";
import { sizeAt } from "./scene.js";

/** @import { Graph, Link, Node } from "../layout/graph.js" */
/** @import { Route } from "../state.js" */
/** @import { Scene } from "./scene.js" */
/** @typedef {{number: number, link: Link, origin: Node, lane: number, offset: number}} Hop */

const FIRST_LANE = 5;
const LANE = 6;
const MOST_LANES = 6;
const STAGGER = [0, 18, -18];

/** @param {Route} route */
const rank = ({ isShown, path }) => (isShown ? 2 : Number(path.state === "in_use"));

/**
 * @param {Scene} scene
 * @param {Route[]} paths
 * @param {number} scale
 */
export function routeShapes(scene, paths, scale) {
  const ordered = [...paths].sort((a, b) => rank(b) - rank(a));
  const onDetours = new Set();
  const hopsOfPaths = ordered.map((route) => {
    if (route.role === "detour" || route.role === "pair") {
      // These share most of their links, and each crossing is drawn once.
      return hopsOf(route.path, scene.graph).filter(({ link, origin }) => {
        const crossing = JSON.stringify([link.name, route.role === "detour" && origin.name]);
        return !onDetours.has(crossing) && onDetours.add(crossing);
      });
    }
    // The second direction is drawn only where it differs from the first.
    const first = ordered.find((each) => each.role === route.role);
    const drawn = first && first !== route ? hopsOf(first.path, scene.graph) : [];
    const covered = new Set(drawn.map((hop) => hop.link));
    return hopsOf(route.path, scene.graph).filter((hop) => !covered.has(hop.link));
  });
  assignLanes(hopsOfPaths.flat(), scene);

  const shapes = ordered.map(({ path, role, direction, isShown }, index) => {
    const loops = new Set(path.steps.map((step) => step.node)).size < path.steps.length;
    const hops = hopsOfPaths[index].filter((hop) => hop.lane < MOST_LANES);
    const parts = hops.map((hop) => hopShapes(hop, scene, scale, loops && isShown));
    const classes = `route ${role} ${direction} ${isShown ? "shown" : ""} ${path.state ?? ""}`;
    if (role === "pair")
      return svg(
        "g",
        { class: "route pair" },
        parts.map((each) => each.line),
      );
    const [lines, signs] = [parts.map((each) => each.line), parts.map((each) => each.sign)];
    return svg("g", { class: classes }, lines, signs);
  });
  return shapes.reverse();
}

/**
 * Just after a reload, a path may name what the map does not have. Those hops are left out.
 * @param {Route["path"]} path
 * @param {Graph} graph
 * @returns {Hop[]}
 */
function hopsOf(path, { nodes, links }) {
  return linesOf(path).flatMap(([name, onward], index) => {
    const [from, to] = path.steps.slice(index, index + 2).map((step) => nodes.get(step.node));
    if (onward) {
      return [links.get(name), links.get(onward)].flatMap((link, at) =>
        link
          ? [{ number: index + 1, link, origin: at ? link.to : link.from, lane: 0, offset: 0 }]
          : [],
      );
    }
    const cable = links.get(name);
    // A peer's step goes by way of the border switch, where the map has that.
    const [near, far] = [from, to].map((node) =>
      node?.kind === "peer" && cable
        ? [cable.from, cable.to].find((end) => end.domain === node.name)
        : node,
    );
    const stops = [...new Set([from, near, far, to])];
    return stops.slice(1).flatMap((goal, at) => {
      const origin = stops[at];
      if (!origin || !goal) return [];
      const link = cable && origin === near ? cable : links.get(hiddenWay(origin, goal));
      if (!link || (origin !== link.from && origin !== link.to)) return [];
      return [{ number: index + 1, link, origin, lane: 0, offset: 0 }];
    });
  });
}

/**
 * A hop that has its link to itself lies on it, unless that would hide the link's state.
 * @param {Hop[]} hops
 * @param {Scene} scene
 */
function assignLanes(hops, scene) {
  for (const [link, crossings] of Map.groupBy(hops, (hop) => hop.link)) {
    const isAlone = crossings.length === 1 && !scene.troubleOf(link);
    for (const sameWay of Map.groupBy(crossings, (hop) => hop.origin).values()) {
      sameWay.forEach((hop, lane) => {
        Object.assign(hop, { lane, offset: isAlone ? 0 : FIRST_LANE + lane * LANE });
      });
    }
  }
}

/**
 * @param {Hop} hop
 * @param {Scene} scene
 * @param {number} scale
 * @param {boolean} isNumbered
 */
function hopShapes({ number, link, origin, lane, offset }, scene, scale, isNumbered) {
  const size = Math.max(0.7, sizeAt(scale));
  const line = scene.curveOf(link, origin, scale, offset * size);
  const stagger = STAGGER[lane % STAGGER.length] + (isNumbered && offset ? 12 : 0);
  const transform = `${alongCurve(line, size)}translate(${stagger})`;
  const sign = isNumbered
    ? [
        svg("path", { d: "M-2 -7.5a7.5 7.5 0 0 0 0 15h3l11 -7.5l-11 -7.5Z" }),
        svg("text", { transform: `rotate(${-line.degrees})`, y: 3.5 }, number),
      ]
    : svg("path", { d: "M-6 -6L7 0L-6 6Z" });
  const trouble = scene.troubleOf(link);
  return {
    line: svg("path", {
      class: trouble === "down" ? "lane broken" : "lane",
      d: line.data,
      "data-link": link.name,
    }),
    sign: !trouble && svg("g", { class: "sign", transform }, sign),
  };
}
