// The map: ties the layout, the shapes and the camera to the page's state.

import { byId, closest, svg } from "../dom.js";
import { buildGraph, linesOf, shapeOf } from "../layout/graph.js";
import { layOut } from "../layout/layout.js";
import { state, watch } from "../state.js";
import { Camera } from "./camera.js";
import { labelsFor } from "./labels.js";
import { showLegend } from "./legend.js";
import { routeShapes } from "./routes.js";
import { Scene, sizeAt } from "./scene.js";

const LEGIBLE_SCALE = 34;
const CARD_CLEARANCE = 60;
const MOST_SHAPES_EACH_FRAME = 80;
const SETTLE_MS = 140;

const element = byId("map");
const world = byId("world");
const [routeLayer, labelLayer] = [svg("g"), svg("g")];
const camera = new Camera(element, drawSoon);

let scene = new Scene({ nodes: new Map(), links: new Map(), domains: new Map() });
let sceneShape = "";
let framedSubject = "";
/** The scale at which the shapes were placed, or 0 if they are out of date. */
let drawnScale = 0;
let settling = 0;
let isFrameDue = false;

/**
 * `choose(name)` is called when a node or link is clicked or found.
 * @param {(name: string | null) => void} choose
 */
export function startMap(choose) {
  watch(["network"], showNetwork);
  watch(["network", "routes", "inspected", "ends"], showEmphasis);
  watch(["inspected"], () => requestAnimationFrame(dodgeCard));
  watch(["pointedAt"], () => mark("pointed-at", [state.pointedAt]));

  /** @param {Event} event */
  const nameAt = (event) => closest(event, "[data-name]")?.dataset.name ?? null;
  element.addEventListener("click", (event) => camera.wasDragged || choose(nameAt(event)));
  element.addEventListener("pointerover", (event) => (element.title = nameAt(event) ?? ""));
  byId("zoom-in").addEventListener("click", () => camera.zoomIn());
  byId("zoom-out").addEventListener("click", () => camera.zoomOut());
  byId("zoom-fit").addEventListener("click", () => camera.showAll());
}

/**
 * Brings a node or link into view, with what is next to it.
 * @param {string} name
 */
export function reveal(name) {
  const [node, link] = [scene.graph.nodes.get(name), scene.graph.links.get(name)];
  drawnScale = 0;
  drawSoon();
  if (node) camera.reveal([node, ...node.peers], LEGIBLE_SCALE);
  else if (link) camera.reveal([link.from, link.to], LEGIBLE_SCALE);
}

/** Slides what is inspected out from under its own card. */
function dodgeCard() {
  const subject = scene.shapeOf(state.inspected)?.getBoundingClientRect();
  const card = byId("card").getBoundingClientRect();
  const isBeside = card.left > element.getBoundingClientRect().left + card.width;
  if (!subject || !isBeside || subject.top > card.bottom) return;
  const overlap = subject.left + subject.width / 2 + CARD_CLEARANCE - card.left;
  if (overlap > 0) camera.pan(-overlap, 0);
}

function showNetwork() {
  if (!state.network) return;
  const { topology } = state.network;
  const shape = shapeOf(topology);
  if (shape !== sceneShape) {
    const graph = buildGraph(topology);
    layOut(graph);
    [scene, sceneShape, framedSubject] = [new Scene(graph), shape, ""];
    const { domains, links, nodes } = scene.layers;
    world.replaceChildren(domains, links, routeLayer, nodes, labelLayer);
    camera.setWorld([...graph.nodes.values()]);
  }
  scene.showState(state.network);
}

function showEmphasis() {
  const nodes = nodesOnRoutes();
  const links = (state.routes?.paths ?? []).flatMap(({ path }) => [
    ...linesOf(path).flat(),
    ...path.steps.flatMap((step) => step.underlay ?? []),
  ]);
  element.classList.toggle("has-route", nodes.length > 0);
  mark("on-route", [...nodes.map((node) => node.name), ...links]);
  mark("chosen", chosenNames());

  // Only a new subject moves the camera: a reroute must not pull the map from under the user.
  const subject = (nodes.length && state.routes?.subject) || "";
  if (subject && subject !== framedSubject) camera.reveal(nodes, LEGIBLE_SCALE);
  framedSubject = subject;
  drawnScale = 0;
  drawSoon();
}

function chosenNames() {
  return [state.inspected, ...state.ends];
}

function nodesOnRoutes() {
  const steps = (state.routes?.paths ?? []).flatMap(({ path }) => path.steps);
  return steps.flatMap((step) => scene.graph.nodes.get(step.node) ?? []);
}

/**
 * @param {string} className
 * @param {(string | null)[]} names
 */
function mark(className, names) {
  for (const shape of world.querySelectorAll(`.${className}`)) shape.classList.remove(className);
  for (const name of names) scene.shapeOf(name)?.classList.add(className);
}

function drawSoon() {
  if (isFrameDue) return;
  isFrameDue = true;
  requestAnimationFrame(() => {
    isFrameDue = false;
    draw();
  });
}

/** While the camera moves over a large network, the browser only slides and stretches its image. */
function draw() {
  const { scale, offset } = camera;
  const isSmall = scene.graph.nodes.size + scene.graph.links.size <= MOST_SHAPES_EACH_FRAME;
  clearTimeout(settling);
  if (isSmall || !drawnScale) return redraw();
  settling = setTimeout(redraw, SETTLE_MS);
  moveWorld(offset, scale / drawnScale);
}

/**
 * @param {import("./geometry.js").Point} offset
 * @param {number} stretch
 */
function moveWorld({ x, y }, stretch) {
  // Whole pixels keep the text sharp.
  world.style.transform = `translate(${Math.round(x)}px, ${Math.round(y)}px) scale(${stretch})`;
}

function redraw() {
  const { scale, offset } = camera;
  if (scale !== drawnScale) {
    element.classList.toggle("far", sizeAt(scale) < 0.62);
    scene.place(scale);
    routeLayer.replaceChildren(...routeShapes(scene, state.routes?.paths ?? [], scale));
    showLegend(scene.sharedFunctions);
    drawnScale = scale;
  }
  const [left, top] = [-offset.x, -offset.y];
  const view = { left, top, right: left + element.clientWidth, bottom: top + element.clientHeight };
  const chosen = chosenNames().map((name) => scene.graph.nodes.get(name ?? ""));
  labelLayer.replaceChildren(
    ...labelsFor(scene, scale, view, new Set([...nodesOnRoutes(), ...chosen])),
  );
  moveWorld(offset, 1);
}
