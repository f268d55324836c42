// The form that creates or edits a service. Every change to it is previewed.

import { outcomeOf, read, request, route } from "../api.js";
import { byId, h, render } from "../dom.js";
import { differences } from "../format.js";
import { notify, obstacleToWriting } from "../panels/actions.js";
import { suggestFor } from "../panels/finder.js";
import { lines, note } from "../panels/widgets.js";
import { refreshAll } from "../poll.js";
import { state, update, watch } from "../state.js";
import { FIELDS, SETTINGS, settingIn, textsOf } from "./fields.js";
import { closePreview, isPreviewing, preview } from "./preview.js";

/** @import { Texts } from "./fields.js" */

const form = byId("form", HTMLFormElement);
const submit = byId("form-submit", HTMLButtonElement);
/** @param {string} name */
const field = (name) => /** @type {HTMLInputElement} */ (form.elements.namedItem(name));

for (const [section, element] of SETTINGS.flatMap((key) => FIELDS[key].inputs(key))) {
  byId(`fields-${section}`).append(element);
}
const [first, second, nameField] = ["a", "z", "service"].map(field);
const BLANK = texts();

/** The end that the next click on the map fills. */
let nextEnd = first;
/**
 * The version of the service that an edit starts from.
 * @type {Api.Service | null}
 */
let base = null;

export function startForm() {
  byId("new-service").addEventListener("click", () =>
    update({ form: { editing: null }, inspected: null }),
  );
  byId("form-cancel").addEventListener("click", () => update({ form: null }));
  form.addEventListener("input", (event) =>
    event.target === nameField ? showProblem(null) : changed(),
  );
  form.addEventListener("submit", save);
  for (const end of [first, second]) {
    suggestFor(end, possibleEnds);
    end.addEventListener("focus", () => aimAt(end));
  }

  watch(["form"], () => (state.form ? open(state.form.editing) : close()));
  watch(["condition"], () => state.form && !isPreviewing() && preview(previewBody()));
  watch(["form", "canWrite", "isReadOnly"], () => {
    submit.disabled = !state.canWrite;
    submit.title = obstacleToWriting() ?? "";
    byId("new-service").textContent = state.isReadOnly ? "Preview a path" : "New service";
  });
}

/**
 * Takes a node as an end if the form is open, and says whether it did.
 * @param {string} name
 */
export function offerEnd(name) {
  if (!state.form || !state.network) return false;
  const { hosts, switches } = state.network;
  if (!hosts.has(name) && !switches.has(name)) return false;
  nextEnd.value = hosts.has(name) ? name : freePort(name);
  aimAt(otherEnd());
  changed();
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
  return [...hosts.keys(), ...ports];
}

const otherEnd = () => (nextEnd === first ? second : first);

/** @param {HTMLInputElement} end */
function aimAt(end) {
  nextEnd.classList.remove("aimed");
  nextEnd = end;
  nextEnd.classList.add("aimed");
}

/**
 * A port that neither a link of the file nor the other end has; if possible, a reported one.
 * @param {string} name
 */
function freePort(name) {
  /** @param {number} port */
  const isFree = (port) =>
    !state.network?.cabledPorts.has(`${name}:${port}`) && otherEnd().value !== `${name}:${port}`;
  let port = state.network?.switches.get(name)?.ports.find(isFree) ?? 1;
  while (!isFree(port)) port++;
  return `${name}:${port}`;
}

/** @param {Api.Service | null} editing */
function open(editing) {
  form.reset();
  base = editing;
  if (editing) fill(editing, SETTINGS);
  nameField.value = editing?.name ?? "";
  nameField.readOnly = Boolean(editing);
  for (const fold of form.querySelectorAll("details")) fold.open = false;
  byId("form-title").textContent = editing ? "Edit service" : byId("new-service").textContent;
  submit.textContent = editing ? "Save" : "Create";
  [form.hidden, byId("services").hidden] = [false, true];
  first.focus();
  changed();
}

function close() {
  const hadFocus = form.contains(document.activeElement);
  [form.hidden, byId("services").hidden] = [true, false];
  closePreview();
  update({ ends: [] });
  if (hadFocus) byId("new-service").focus();
}

/** @returns {Texts} */
function texts() {
  const inputs = /** @type {HTMLInputElement[]} */ ([...form.querySelectorAll("[name]")]);
  /** @param {HTMLInputElement} input */
  const held = (input) => (input.type === "checkbox" && !input.checked ? "" : input.value.trim());
  return Object.fromEntries(inputs.map((input) => [input.name, held(input)]));
}

/**
 * @param {Api.Service} service
 * @param {Api.Setting[]} keys
 */
function fill(service, keys) {
  for (const [name, text] of keys.flatMap((key) => Object.entries(textsOf(key, service)))) {
    if (field(name).type === "checkbox") field(name).checked = Boolean(text);
    else field(name).value = text;
  }
}

/** The settings whose inputs no longer hold what they were given. */
function touched() {
  const [now, service] = [texts(), base];
  if (!service) return SETTINGS;
  return SETTINGS.filter((key) =>
    Object.entries(textsOf(key, service)).some(([name, text]) => now[name] !== text),
  );
}

/** What was not touched goes back exactly as it came, and never through the inputs. */
function specification() {
  const [now, edited] = [texts(), touched()];
  const settings = SETTINGS.map((key) => [
    key,
    edited.includes(key) ? settingIn(key, now, base) : base?.[key],
  ]);
  return Object.fromEntries(settings);
}

/** A service that is being edited is named, so that it does not conflict with itself. */
function previewBody() {
  return first.value.trim() && second.value.trim()
    ? { ...specification(), name: base?.name }
    : null;
}

function changed() {
  const [now, body] = [texts(), previewBody()];
  /** @param {string} key */
  const part = (key) =>
    [now[key], now[`${key}_vlan`]].filter(Boolean).join(".").replaceAll("/", "-").slice(0, 60);
  nameField.placeholder = body ? `${part("a")}-${part("z")}` : "";
  for (const fold of form.querySelectorAll("details")) {
    const inputs = /** @type {HTMLInputElement[]} */ ([...fold.querySelectorAll("[name]")]);
    const set = inputs.filter(
      ({ name, placeholder }) => ![BLANK[name], placeholder || null].includes(now[name]),
    );
    fold.querySelector("summary")?.setAttribute("data-set", set.length ? `${set.length} set` : "");
  }
  showProblem(null);
  update({ ends: [now.a, now.z].map(nodeAt) });
  preview(body);
}

/** @param {string} end */
function nodeAt(end) {
  return state.network?.hosts.has(end) ? end : end.replace(/:[^:]*$/, "");
}

/** @param {string | null} text */
function showProblem(text) {
  render(byId("form-problem"), text, () => note("down", text));
}

/**
 * Someone else saved first. The form takes their version, but for what was touched here.
 * @param {Api.Service} theirs
 * @param {string} refusal
 */
function showConflict(theirs, refusal) {
  const mine = touched();
  const changes = differences(base ?? {}, theirs, SETTINGS);
  const both = mine.filter((key) => differences(base ?? {}, theirs, [key]).length);
  base = theirs;
  fill(
    theirs,
    SETTINGS.filter((key) => !mine.includes(key)),
  );
  changed();
  const next = both.length
    ? `You changed ${both.join(", ")} too. Saving again puts your value in place of theirs.`
    : "The form now has their changes and yours. Save again to keep both.";
  render(byId("form-problem"), [theirs.etag, refusal], () =>
    h(
      "div",
      { class: "note degraded" },
      h("b", null, "Not saved: it was changed while you were editing."),
      h("p", null, refusal),
      lines(changes),
      h("p", null, next),
    ),
  );
}

/** @param {Event} event */
async function save(event) {
  event.preventDefault();
  if (submit.ariaBusy) return;
  const [opened, editing] = [state.form, base];
  const name = nameField.value.trim() || nameField.placeholder;
  // A browser would read these two as steps in the address.
  if (name === "." || name === "..")
    return showProblem("a service's name cannot be one or two dots");
  const address = route`services/${name}`;
  const headers = { [editing ? "If-Match" : "If-None-Match"]: editing?.etag ?? "*" };

  submit.ariaBusy = "true";
  const { error } = await outcomeOf(request("PUT", address, { body: specification(), headers }));
  const theirs = editing && error?.status === 412 && (await outcomeOf(read(address))).answer;
  submit.ariaBusy = null;

  const isStillOpen = state.form === opened;
  if (error && !isStillOpen) return notify("down", `Could not save ${name}: ${error.message}`);
  if (error) return theirs ? showConflict(theirs, error.message) : showProblem(error.message);
  notify("up", `${editing ? "Saved" : "Created"} ${name}.`);
  if (isStillOpen) update({ form: null, service: name });
  refreshAll();
}
