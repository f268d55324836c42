// The shapes of one network: domains, links and nodes. They keep their size in pixels as the map
// zooms, so `place` moves them apart instead of magnifying them.

import { svg } from "../dom.js";
import { condensed, loadOf } from "../format.js";
import {
  alongCurve,
  clamp,
  convexHull,
  curve,
  outlineAround,
  scaled,
  written,
} from "./geometry.js";

/** @import { Graph, Link, Node } from "../layout/graph.js" */
/** @import { Network } from "../state.js" */

const HUES = 8;
const PARALLEL_GAP = 24;
const MARK_GAP = 16;
const FULL_SIZE_SCALE = 70;

/**
 * How large nodes are drawn, from 1 down, at this many pixels to a link.
 * @param {number} scale
 */
export const sizeAt = (scale) => clamp(scale / FULL_SIZE_SCALE, 0.3, 1);

export class Scene {
  /** @type {Map<string, SVGElement>} */
  #shapes = new Map();
  /** @type {Map<Link, number>} */
  #ranks = new Map();

  /** @param {Graph} graph */
  constructor(graph) {
    this.graph = graph;
    this.sharedFunctions = sharedFunctions([...graph.nodes.values()]);
    this.hues = new Map([...graph.domains.keys()].map((name, at) => [name, `hue-${at % HUES}`]));
    this.domains = [...graph.domains].map(([name, members]) => ({
      name,
      hull: convexHull(members),
      shape: svg("path", {
        class: `domain ${this.hues.get(name)} ${members[0].foreign ? "foreign" : ""}`,
        "data-domain": name,
      }),
    }));

    /** @param {Link} link */
    const pairOf = ({ from, to }) => JSON.stringify([from.name, to.name].sort());
    for (const parallel of Map.groupBy(graph.links.values(), pairOf).values()) {
      parallel.forEach((link, index) => {
        const rank = (index - (parallel.length - 1) / 2) * Math.min(1, 4 / parallel.length);
        this.#ranks.set(link, link.from === parallel[0].from ? rank : -rank);
      });
    }

    /** @type {<T extends {name: string}>(all: Map<string, T>, draw: (one: T) => SVGElement) => SVGElement} */
    const layer = (things, draw) =>
      svg(
        "g",
        null,
        [...things.values()].map((thing) => {
          this.#shapes.set(thing.name, draw(thing));
          return this.#shapes.get(thing.name);
        }),
      );
    this.layers = {
      domains: svg(
        "g",
        null,
        this.domains.map((domain) => domain.shape),
      ),
      links: layer(graph.links, linkShape),
      nodes: layer(graph.nodes, (node) => nodeShape(node, this.hues.get(node.domain ?? ""))),
    };
  }

  /** @param {string | null} name */
  shapeOf(name) {
    return this.#shapes.get(name ?? "");
  }

  /** @param {{name: string}} thing */
  #drawn(thing) {
    return /** @type {SVGElement} */ (this.#shapes.get(thing.name));
  }

  /**
   * The line of a link as it leaves `origin`, `lane` pixels to its right.
   * @param {Link} link
   * @param {Node} origin
   * @param {number} scale
   */
  curveOf(link, origin, scale, lane = 0) {
    const [from, to, side] = origin === link.from ? [origin, link.to, 1] : [origin, link.from, -1];
    const bow = side * (this.#ranks.get(link) ?? 0) * PARALLEL_GAP * sizeAt(scale);
    return curve(scaled(from, scale), scaled(to, scale), bow, lane);
  }

  /** @param {Link} link */
  troubleOf(link) {
    return ["down", "drained"].find((each) => this.#drawn(link).classList.contains(each));
  }

  /** @param {number} scale */
  domainMargin(scale) {
    return clamp(0.4 * scale, 6, 44);
  }

  /** @param {number} scale */
  place(scale) {
    const size = Number(sizeAt(scale).toFixed(2));
    const markSize = Math.max(size, 0.75);
    for (const { hull, shape } of this.domains) {
      const corners = hull.map((corner) => scaled(corner, scale));
      shape.setAttribute("d", outlineAround(corners, this.domainMargin(scale)));
    }
    for (const link of this.graph.links.values()) {
      const line = this.curveOf(link, link.from, scale);
      const [reach, wire, ...marks] = this.#drawn(link).children;
      reach.setAttribute("d", line.data);
      wire.setAttribute("d", line.data);
      marks.forEach((mark, index) => {
        const along = MARK_GAP * (index - (marks.length - 1) / 2);
        const upright = mark.matches(".one-way") ? "" : `rotate(${-line.degrees})`;
        mark.setAttribute(
          "transform",
          `${alongCurve(line, markSize)}translate(${along})${upright}`,
        );
      });
    }
    for (const node of this.graph.nodes.values()) {
      const where = `translate(${written(scaled(node, scale))})scale(${size})`;
      this.#drawn(node).setAttribute("transform", where);
    }
  }

  /**
   * Shows what is down, drained, loaded or at odds with the file. Call `place` afterwards.
   * @param {Network} network
   */
  showState({ switches, links, topology }) {
    for (const { name, reason } of topology.peers) {
      if (!switches.has(name)) this.shapeOf(name)?.classList.toggle("offline", Boolean(reason));
    }
    for (const { name, drained, pairs } of topology.underlays) {
      const shape = this.#drawn({ name });
      shape.classList.toggle("drained", drained);
      shape.querySelector(".cut")?.remove();
      if (pairs.some((each) => each.state === "down"))
        shape.append(svg("use", { href: "#cut", class: "cut", x: -13, y: 13 }));
    }
    for (const {
      name,
      connected,
      foreign,
      drained,
      mismatches,
      ends_down: cut,
    } of switches.values()) {
      const shape = this.#drawn({ name });
      shape.classList.toggle("offline", !connected && !foreign);
      shape.classList.toggle("drained", drained);
      shape.querySelector(".warning")?.remove();
      if (mismatches.length)
        shape.append(svg("circle", { class: "warning", cx: 12, cy: -12, r: 5 }));
      shape.querySelector(".cut")?.remove();
      if (cut.length) shape.append(svg("use", { href: "#cut", class: "cut", x: -13, y: 13 }));
    }
    for (const link of links.values()) {
      const { name, state, drained, oneway } = link;
      const shape = this.#drawn({ name });
      shape.classList.toggle("down", state === "down");
      shape.classList.toggle("drained", drained);
      shape.dataset.load = loadBand(loadOf(link));
      for (const mark of shape.querySelectorAll("use")) mark.remove();
      const marks = [oneway && "one-way", state === "down" && "cut", drained && "paused"];
      for (const mark of marks.filter(Boolean))
        shape.append(svg("use", { href: `#${mark}`, class: mark }));
    }
  }
}

/** @param {number | null} load */
function loadBand(load) {
  if (!load || load < 0.005) return "none";
  return load < 0.5 ? "light" : load < 0.8 ? "busy" : "full";
}

/**
 * What every switch can do, if there are several.
 * @param {Node[]} nodes
 */
function sharedFunctions(nodes) {
  const able = nodes.filter((node) => node.kind === "switch" && !node.foreign);
  const [first, ...others] = able.map((node) => condensed(node.functions));
  return others.length ? first.filter((text) => others.every((own) => own.includes(text))) : [];
}

/** @param {Link} link */
function linkShape({ name, isHidden }) {
  return svg(
    "g",
    isHidden ? { class: "link hidden-way" } : { class: "link", "data-name": name },
    svg("path", { class: "reach" }),
    svg("path", { class: "wire" }),
  );
}

/**
 * @param {Node} node
 * @param {string} [hue]
 */
function nodeShape({ name, kind, functions }, hue) {
  const group = svg("g", { class: `node ${kind} ${hue ?? ""}`, "data-name": name });
  if (kind === "host") {
    group.append(svg("circle", { class: "body", r: 8 }));
  } else if (kind === "peer" || kind === "underlay") {
    const d = "M-9 10a7 7 0 0 1 -1 -14a10 10 0 0 1 19 -1a7.5 7.5 0 0 1 1 15Z";
    group.append(svg("path", { class: "body", d }));
  } else {
    const glyph = functions.some((text) => !text.startsWith("pass ")) ? "adapts" : "passes";
    group.append(svg("rect", { class: "body", x: -13, y: -13, width: 26, height: 26, rx: 7 }));
    if (functions.length) group.append(svg("use", { class: `glyph ${glyph}`, href: `#${glyph}` }));
  }
  return group;
}
