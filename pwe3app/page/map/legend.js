// The legend, beneath the map. It explains only what the map shows at present.

import { byId, h, render, svg } from "../dom.js";

const LINE = "M-8 0h16";

/** @param {string} load */
const wire = (load) =>
  svg("g", { class: "link", "data-load": load }, svg("path", { class: "wire", d: LINE }));

/** @param {string} role */
const lane = (role) =>
  svg("g", { class: `route ${role}` }, svg("path", { class: "lane", d: LINE }));

/** @type {[onTheMap: string, meaning: string, sample: () => SVGElement][]} */
const ENTRIES = [
  ["#map:not(.far) .adapts", "adapts", () => svg("use", { href: "#adapts", class: "glyph" })],
  ["#map:not(.far) .passes", "only passes", () => svg("use", { href: "#passes", class: "glyph" })],
  [".foreign", "foreign domain", () => svg("circle", { class: "foreign", r: 7 })],
  [".cut", "down", () => svg("use", { href: "#cut" })],
  [".drained", "drained", () => svg("use", { href: "#paused" })],
  ["[data-load=light]", "load under 50%", () => wire("light")],
  ["[data-load=busy]", "50 to 80%", () => wire("busy")],
  ["[data-load=full]", "over 80%", () => wire("full")],
  [".route.active", "path", () => lane("active")],
  [".route.backup", "backup", () => lane("backup")],
  [".route.detour", "detour", () => lane("detour")],
  [".route.in_use", "detour in use", () => lane("detour in_use")],
];

/** @param {string[]} sharedFunctions */
export function showLegend(sharedFunctions) {
  const hasLoad = byId("world").querySelector("[data-load]:not([data-load=none])");
  const shown = ENTRIES.filter(([selector]) =>
    selector.includes("load") ? hasLoad : byId("world").querySelector(selector),
  );
  render(byId("legend"), [shown, sharedFunctions], () => [
    shown.map(([, meaning, sample]) =>
      h("li", null, svg("svg", { viewBox: "-9 -9 18 18" }, sample()), meaning),
    ),
    sharedFunctions.length > 0 &&
      h("li", { id: "shared-functions" }, `Every switch: ${sharedFunctions.join(", ")}`),
  ]);
}
