// Which input a click on the map fills, and with what.

import { endParts } from "../format.js";
import { suggestFor } from "../panels/finder.js";
import { state, watch } from "../state.js";
import { endIn, linesOf } from "./fields.js";
import { field, form } from "./inputs.js";

const [first, second] = ["a", "z"].map(field);
const lanEnds = field("ends");
const lists = ["via", "avoid"].map(field);

let aimed = first;

export function startAiming() {
  watch(["network"], () =>
    form.classList.toggle("has-peers", Boolean(state.network?.topology.peers.length)),
  );
  for (const end of [first, second]) suggestFor(end, possibleEnds);
  for (const input of [first, second, lanEnds, ...lists]) {
    input.addEventListener("focus", () => aimAt(input));
  }
}

export const aimAtEnds = () => (field("lan").checked ? lanEnds : first).focus();

/**
 * Puts a node or link into the form if that is open and can take it, and says whether it did.
 * @param {string} name
 */
export function offerToForm(name) {
  if (!state.form || !state.network) return false;
  const { hosts, switches, topology } = state.network;
  if (lists.includes(aimed)) {
    if (hosts.has(name)) return false;
    aimed.value = `${aimed.value.trim()}\n${name}`.trim();
  } else if (field("lan").checked) {
    if (!hosts.has(name) && (switches.get(name)?.foreign ?? true)) return false;
    // A host that is an end already ceases to be one.
    const lines = linesOf(lanEnds.value);
    const others = lines.filter((line) => endParts(endIn(line)).at !== name);
    const more = others.length < lines.length ? [] : [hosts.has(name) ? name : freePort(name)];
    lanEnds.value = [...others, ...more].join("\n");
  } else {
    const domain = switches.get(name)?.foreign ? switches.get(name)?.domain : name;
    const peer = topology.peers.find((each) => each.name === domain);
    if (!peer && !hosts.has(name) && !switches.has(name)) return false;
    aimed.value = peer ? (peer.ends[0]?.at ?? "") : hosts.has(name) ? name : freePort(name);
    field(`${aimed.name}_domain`).value = peer?.name ?? "";
    aimAt(otherEnd());
  }
  form.dispatchEvent(new Event("input"));
  return true;
}

/**
 * The hosts, a free port of each switch, and the free ports by their names.
 * @param {import("../state.js").Network} network
 */
function possibleEnds({ hosts, topology, cabledPorts }) {
  const ports = topology.switches
    .filter((each) => !each.foreign)
    .flatMap(({ name, port_names: names }) => [
      freePort(name),
      ...Object.entries(names).flatMap(([port, text]) =>
        cabledPorts.has(`${name}:${port}`) ? [] : `${name}:${text}`,
      ),
    ]);
  const granted = topology.peers.flatMap((peer) => peer.ends.map((end) => end.at));
  return [...hosts.keys(), ...ports, ...granted];
}

const otherEnd = () => (aimed === first ? second : first);

/** @param {HTMLInputElement} input */
function aimAt(input) {
  aimed.classList.remove("aimed");
  aimed = input;
  aimed.classList.add("aimed");
}

/**
 * A port that neither a link of the file nor another end has; if possible, a reported one.
 * @param {string} name
 */
function freePort(name) {
  const listed = linesOf(lanEnds.value).map((line) => endParts(endIn(line)).at);
  const taken = field("lan").checked ? listed : [otherEnd().value];
  /** @param {number} port */
  const isFree = (port) =>
    !state.network?.cabledPorts.has(`${name}:${port}`) && !taken.includes(`${name}:${port}`);
  let port = state.network?.switches.get(name)?.ports.find(isFree) ?? 1;
  while (!isFree(port)) port++;
  return `${name}:${port}`;
}
