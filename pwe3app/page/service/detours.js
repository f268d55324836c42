// The detours of a service with fast reroute, and what they leave unprotected.

import { h } from "../dom.js";
import { emptyNote, note, stateMark, table } from "../panels/widgets.js";

/** @type {Record<Api.Service["detours"][number]["state"], [tone: Api.State, words: string]>} */
const STATES = {
  ready: ["up", "ready"],
  in_use: ["degraded", "in use"],
  broken: ["down", "broken"],
};

/**
 * Nothing is said if the reason for its state has said it already.
 * @param {Pick<Api.Service, "unprotected" | "reason">} service
 */
export function unprotectedNote({ unprotected, reason }) {
  if (unprotected.every((name) => reason?.includes(name))) return null;
  return note("degraded", `No detour goes round ${unprotected.join(", ")}.`);
}

/** @param {Api.Service} service */
export function detoursReport({ detours }) {
  if (!detours.length) return emptyNote("It has no detours at present.");
  const rows = detours.map(({ direction, protects, state, reason, steps }) => [
    direction,
    steps[0].node,
    protects.join(", "),
    [stateMark(...STATES[state]), reason && h("div", { class: "muted" }, reason)],
    steps.map(({ node, function: applied }, index) => [
      index > 0 && " → ",
      h("bdi", null, node),
      h("small", null, ` ${applied}`),
    ]),
  ]);
  return table(["Way", "Turns aside at", "Goes round", "State", "Path"], rows);
}
