// The form that creates or edits a service. Every change to it is previewed.

import { byId, h, render } from "../dom.js";
import { differences, endParts, endText } from "../format.js";
import { noticeOfState, notify, obstacleToWriting } from "../panels/actions.js";
import { lines, note } from "../panels/widgets.js";
import { refreshAll } from "../poll.js";
import { state, update, watch } from "../state.js";
import { aimAtEnds, startAiming } from "./aim.js";
import { closeDraft, draftFor, draftToResume, dropDraft, keepDraft } from "./draft.js";
import { endIn, linesOf, OF_A_LAN, OF_TWO_ENDS, SETTINGS, settingIn, textsOf } from "./fields.js";
import { BLANK, countInFolds, field, fill, form, inFormsWords, labelOf, texts } from "./inputs.js";
import { merged } from "./merge.js";
import { closePreview, preview, previewAgain } from "./preview.js";
import { store } from "./saving.js";

/** @import { Texts } from "./fields.js" */

const submit = byId("form-submit", HTMLButtonElement);
const nameField = field("service");

/**
 * The version of the service that an edit starts from.
 * @type {Api.Service | null}
 */
let base = null;
/**
 * What others have changed since the form was opened.
 * @type {string[]}
 */
let theirChanges = [];

export function startForm() {
  startAiming();
  byId("new-service").addEventListener("click", () =>
    update({ form: { editing: null }, inspected: null }),
  );
  byId("form-cancel").addEventListener("click", () => {
    dropDraft(base);
    update({ form: null });
  });
  field("lan").addEventListener("input", changeKind);
  form.addEventListener("input", (event) => (event.target === nameField ? noteTexts() : changed()));
  form.addEventListener("submit", save);

  watch(["form"], () => (state.form ? open(state.form.editing) : close()));
  watch(["condition", "lastEvent"], () => state.form && previewAgain());
  watch(["form", "canWrite", "isReadOnly"], () => {
    submit.disabled = !state.canWrite;
    submit.title = obstacleToWriting() ?? "";
    byId("new-service").textContent = state.isReadOnly ? "Preview a path" : "New service";
  });
}

/**
 * After a reload, or on arriving from the page of a controller that has stopped.
 * @param {string | null} carried
 */
export function resumeForm(carried) {
  const draft = draftToResume(carried);
  if (!draft) return;
  keepDraft(draft);
  update({ form: { editing: draft.base } });
}

/** @param {Api.Service | null} editing */
function open(editing) {
  const draft = draftFor(editing);
  [base, theirChanges] = [editing, []];
  fill({ ...textsFor(editing), ...draft?.texts });
  for (const fold of form.querySelectorAll("details")) fold.open = false;
  [form.hidden, byId("services").hidden] = [false, true];
  showRemark(draft && "This is what you had typed and not saved. Cancel discards it.");
  if (draft?.base && editing && draft.base.etag !== editing.etag) {
    base = draft.base;
    takeIn(editing, "It has been changed since you began this draft.");
  }
  changed();
  aimAtEnds();
}

/** The two ends that were given so far are the LAN's first. */
function changeKind() {
  const now = texts();
  if (now.lan && !now.ends) {
    const given = /** @type {const} */ (["a", "z"]).filter((key) => now[key]);
    const ends = given.map((key) => /** @type {Api.Service["a"]} */ (settingIn(key, now, base)));
    field("ends").value = ends.map(endText).join("\n");
  }
  changed();
  aimAtEnds();
}

function close() {
  const hadFocus = form.contains(document.activeElement);
  [form.hidden, byId("services").hidden] = [true, false];
  submit.ariaBusy = null;
  closeDraft();
  closePreview();
  update({ ends: [] });
  if (hadFocus) byId("new-service").focus();
}

/**
 * @param {Api.Service | null} service
 * @returns {Texts}
 */
function textsFor(service) {
  if (!service) return BLANK;
  return Object.assign({ service: service.name }, ...SETTINGS.map((key) => textsOf(key, service)));
}

/** What was not touched goes back exactly as it came, and never through the inputs. */
function specification() {
  const [now, service] = [texts(), base];
  const own = SETTINGS.filter((key) => !(now.lan ? OF_TWO_ENDS : OF_A_LAN).includes(key));
  const settings = own.map((key) => {
    const given = service && Object.entries(textsOf(key, service));
    const isUntouched = given?.every(([name, text]) => now[name] === text);
    return [key, isUntouched ? service?.[key] : settingIn(key, now, service)];
  });
  return Object.fromEntries(settings);
}

function changed() {
  const now = texts();
  // A service that is being edited is named, so that it does not conflict with itself.
  const places = now.lan
    ? linesOf(now.ends).map((line) => endParts(endIn(line)).at)
    : [now.a, now.z];
  const body = places.filter(Boolean).length > 1 ? { ...specification(), name: base?.name } : null;
  /** @param {string} key */
  const part = (key) =>
    [now[key], now[`${key}_vlan`], now[`${key}_inner_vlan`]]
      .filter((text, index) => text && !(index && /^(all|none)$/i.test(text)))
      .join(".")
      .replaceAll("/", "-")
      .slice(0, 60);
  const usualName = now.lan ? `lan-${places[0]}`.replaceAll("/", "-") : `${part("a")}-${part("z")}`;
  nameField.placeholder = body ? usualName.slice(0, 128) : "";
  form.classList.toggle("is-lan", Boolean(now.lan));
  for (const key of OF_TWO_ENDS) field(key).required = !now.lan;
  nameField.readOnly = Boolean(base);
  byId("form-title").textContent = base ? "Edit service" : byId("new-service").textContent;
  submit.textContent = base ? "Save" : "Create";
  countInFolds();
  noteTexts();
  update({ ends: places.map((place) => nodeAt(String(place))) });
  preview(body);
}

function noteTexts() {
  const [now, given] = [texts(), textsFor(base)];
  if (Object.keys(now).some((name) => now[name] !== given[name])) keepDraft({ base, texts: now });
  else dropDraft(base);
  showProblem(null);
}

/** @param {string} end */
function nodeAt(end) {
  return state.network?.hosts.has(end) ? end : end.replace(/:[^:]*$/, "");
}

/** @param {string | null | undefined} text */
function showProblem(text) {
  render(byId("form-problem"), text ?? null, () => note("down", text && inFormsWords(text)));
}

/**
 * Unlike a problem, it stays while the user goes on typing.
 * @param {string | null} title
 * @param {string[]} more
 */
function showRemark(title, ...more) {
  const paragraphs = more.map((text) => h("p", null, text));
  const content = [h("b", null, title), lines(theirChanges), paragraphs];
  render(byId("form-remark"), [title, theirChanges, more], () =>
    title ? h("div", { class: "note degraded" }, content) : null,
  );
}

/**
 * Someone else saved first. The form takes their version, but for what was touched here.
 * @param {Api.Service} theirs
 * @param {string} title
 * @param {string[]} more
 */
function takeIn(theirs, title, ...more) {
  const { texts: joined, clashes } = merged(textsFor(base), texts(), textsFor(theirs));
  theirChanges = [...theirChanges, ...differences(base ?? {}, theirs, SETTINGS)];
  base = theirs;
  fill(joined);
  const next = clashes.length
    ? `You changed ${clashes.map(labelOf).join(", ")} too. Saving puts your value in place of theirs.`
    : "The form now has their changes and yours. Save to keep both.";
  showRemark(title, ...more, next);
  changed();
}

/** @param {Event} event */
async function save(event) {
  event.preventDefault();
  if (submit.ariaBusy) return;
  const [opened, editing] = [state.form, base];
  const name = nameField.value.trim() || nameField.placeholder;

  submit.ariaBusy = "true";
  const { saved, earlier, theirs, problem } = await store(name, specification(), editing);
  const isStillOpen = state.form === opened;
  if (isStillOpen) submit.ariaBusy = null;

  if (problem && !isStillOpen) return notify("down", `Could not save ${name}: ${problem}`);
  if (theirs)
    return takeIn(theirs, "Not saved: it was changed while you were editing.", `${problem}`);
  const service = saved ?? earlier?.service;
  if (!service) return showProblem(problem);
  dropDraft(editing);
  if (isStillOpen && earlier?.isOutdated) {
    base = service;
    nameField.value = service.name;
    showRemark("Your earlier try had worked.", "Save to add what you have changed since.");
    return changed();
  }
  const done = `${editing ? "Saved" : "Created"} ${service.name}`;
  notify(...noticeOfState(service, earlier ? `Your earlier try had worked. ${done}` : done));
  if (isStillOpen) update({ form: null, service: service.name });
  refreshAll();
}
