// The form that creates or edits a service. Every change to it is previewed.

import { outcomeOf, request, route } from "../api.js";
import { byId, render } from "../dom.js";
import { endParts } from "../format.js";
import { refreshAll } from "../poll.js";
import { state, update, watch } from "../state.js";
import { notify, obstacleToWriting } from "./actions.js";
import { suggestFor } from "./finder.js";
import { closePreview, isPreviewing, preview } from "./preview.js";
import { note } from "./widgets.js";

const CHOICES = ["protocol", "objective", "protect"];
const NUMBERS = ["bandwidth_mbps", "max_delay_ms", "mtu", "max_depth"];
const FLAGS = ["co_routed", "confine_tunnels"];

const form = byId("form");
const submit = byId("form-submit");
const fields = form.elements;
/** The end that the next click on the map fills. */
let nextEnd = fields.a;

export function startForm() {
  byId("new-service").addEventListener("click", () =>
    update({ form: { editing: null }, inspected: null }),
  );
  byId("form-cancel").addEventListener("click", () => update({ form: null }));
  form.addEventListener("input", (event) =>
    event.target === fields.service ? showProblem(null) : changed(),
  );
  form.addEventListener("submit", save);
  for (const end of [fields.a, fields.z]) {
    suggestFor(end, (network) => [
      ...network.hosts.keys(),
      ...[...network.switches.keys()].map(freePort),
    ]);
    end.addEventListener("focus", () => aimAt(end));
  }

  watch(["form"], () => (state.form ? open(state.form.editing) : close()));
  watch(["network"], () => state.form && !isPreviewing() && preview(previewBody()));
  watch(["form", "canWrite", "isReadOnly"], () => {
    submit.disabled = !state.canWrite;
    submit.title = obstacleToWriting() ?? "";
    byId("new-service").textContent = state.isReadOnly ? "Preview a path" : "New service";
  });
}

/** Takes a node as an end if the form is open, and says whether it did. */
export function offerEnd(name) {
  if (!state.form) return false;
  const { hosts, switches } = state.network;
  if (!hosts.has(name) && !switches.has(name)) return false;
  nextEnd.value = hosts.has(name) ? name : freePort(name);
  aimAt(nextEnd === fields.a ? fields.z : fields.a);
  changed();
  return true;
}

function aimAt(end) {
  nextEnd.classList.remove("aimed");
  nextEnd = end;
  nextEnd.classList.add("aimed");
}

/** A port that neither a link of the file nor the other end has; if possible, a reported one. */
function freePort(name) {
  const otherEnd = nextEnd === fields.a ? fields.z : fields.a;
  const isFree = (port) =>
    !state.network.cabledPorts.has(`${name}:${port}`) && otherEnd.value !== `${name}:${port}`;
  let port = state.network.switches.get(name).ports.find(isFree) ?? 1;
  while (!isFree(port)) port++;
  return `${name}:${port}`;
}

function open(editing) {
  form.reset();
  if (editing) fill(editing);
  fields.service.readOnly = Boolean(editing);
  byId("form-title").textContent = editing ? "Edit service" : byId("new-service").textContent;
  submit.textContent = editing ? "Save" : "Create";
  [form.hidden, byId("services").hidden] = [false, true];
  fields.a.focus();
  changed();
}

function close() {
  const hadFocus = form.contains(document.activeElement);
  [form.hidden, byId("services").hidden] = [true, false];
  closePreview();
  update({ ends: [] });
  if (hadFocus) byId("new-service").focus();
}

function fill(service) {
  fields.service.value = service.name;
  for (const key of ["a", "z"]) {
    const { at, vlan } = endParts(service[key]);
    fields[key].value = at;
    fields[`${key}_vlan`].value = vlan ?? "";
  }
  for (const key of [...CHOICES, ...NUMBERS]) fields[key].value = service[key] ?? "";
  for (const key of FLAGS) fields[key].checked = service[key];
  fields.avoid.value = service.avoid.join("\n");
}

function specification() {
  const spec = {
    avoid: fields.avoid.value
      .split("\n")
      .map((line) => line.trim())
      .filter(Boolean),
  };
  for (const key of ["a", "z"]) {
    const [at, vlan] = [fields[key].value.trim(), fields[`${key}_vlan`].value];
    spec[key] = vlan ? { at, vlan: Number(vlan) } : at;
  }
  for (const key of CHOICES) if (fields[key].value) spec[key] = fields[key].value;
  for (const key of NUMBERS) if (fields[key].value) spec[key] = Number(fields[key].value);
  for (const key of FLAGS) spec[key] = fields[key].checked;
  return spec;
}

/** A service that is being edited is named, so that it does not conflict with itself. */
function previewBody() {
  const hasEnds = fields.a.value.trim() && fields.z.value.trim();
  return hasEnds ? { ...specification(), name: state.form.editing?.name } : null;
}

function changed() {
  const body = previewBody();
  const part = (end) =>
    Object.values(endParts(end)).filter(Boolean).join(".").replaceAll("/", "-").slice(0, 60);
  fields.service.placeholder = body ? `${part(body.a)}-${part(body.z)}` : "";
  showProblem(null);
  update({ ends: [fields.a, fields.z].map((end) => nodeAt(end.value.trim())) });
  preview(body);
}

function nodeAt(end) {
  return state.network?.hosts.has(end) ? end : end.replace(/:\d*$/, "");
}

function showProblem(text) {
  render(byId("form-problem"), text, () => note("down", text));
}

async function save(event) {
  event.preventDefault();
  if (submit.ariaBusy) return;
  const opened = state.form;
  const name = fields.service.value.trim() || fields.service.placeholder;
  // A browser would read these two as steps in the address.
  if (name === "." || name === "..")
    return showProblem("a service's name cannot be one or two dots");
  const headers = opened.editing ? {} : { "If-None-Match": "*" };

  submit.ariaBusy = "true";
  const { error } = await outcomeOf(
    request("PUT", route`services/${name}`, { body: specification(), headers }),
  );
  submit.ariaBusy = null;

  const isStillOpen = state.form === opened;
  if (error)
    return isStillOpen
      ? showProblem(error.message)
      : notify("down", `Could not save ${name}: ${error.message}`);
  notify("up", `${opened.editing ? "Saved" : "Created"} ${name}.`);
  if (isStillOpen) update({ form: null, service: name });
  refreshAll();
}
