// Finds a switch, host or link by name, which is also the keyboard's way onto the map.

import { byId, h } from "../dom.js";
import { naturally } from "../format.js";
import { reveal } from "../map/map.js";
import { state } from "../state.js";

/** @import { Network } from "../state.js" */

const MOST_SUGGESTIONS = 50;

/** @param {(name: string) => void} choose */
export function startFinder(choose) {
  const input = byId("find", HTMLInputElement);
  /** @param {Network} network */
  const candidates = ({ switches, hosts, links, topology }) => [
    ...switches.keys(),
    ...hosts.keys(),
    ...topology.underlays.map((each) => each.name),
    ...links.keys(),
  ];
  suggestFor(input, candidates);

  const go = () => {
    if (!input.value || !state.network) return;
    const [name] = matching(candidates(state.network), input.value);
    input.setCustomValidity(name ? "" : "Nothing has such a name.");
    if (!input.reportValidity()) return;
    input.value = "";
    choose(name);
    reveal(name);
  };
  input.addEventListener("keydown", (event) => event.key === "Enter" && go());
  input.addEventListener("input", (event) => {
    input.setCustomValidity("");
    // Browsers differ in how they report that a suggestion was picked.
    const how = event instanceof InputEvent && event.inputType;
    if (!how || how === "insertReplacementText") go();
  });
}

/**
 * Suggests the best few of `candidates(network)`, since browsers are slow with thousands.
 * @param {HTMLInputElement} input
 * @param {(network: Network) => string[]} candidates
 */
export function suggestFor(input, candidates) {
  const suggest = () => {
    const names = state.network ? matching(candidates(state.network), input.value) : [];
    input.list?.replaceChildren(
      ...names.slice(0, MOST_SUGGESTIONS).map((value) => h("option", { value })),
    );
  };
  input.addEventListener("focus", suggest);
  input.addEventListener("input", suggest);
}

/**
 * The exact name first, then those that start with the text, then those that hold it.
 * @param {string[]} names
 * @param {string} text
 */
function matching(names, text) {
  const wanted = text.trim().toLowerCase();
  /** @param {string} name */
  const rank = (name) => {
    const folded = name.toLowerCase();
    return [name === text, folded === wanted, folded.startsWith(wanted), true].indexOf(true);
  };
  return names
    .filter((name) => name.toLowerCase().includes(wanted))
    .sort((a, b) => rank(a) - rank(b) || naturally(a, b));
}
