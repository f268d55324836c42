// Small pieces that several panels use.

import { byId, closest, h, svg } from "../dom.js";
import { endText, sentence } from "../format.js";

/** @import { Attributes, Child } from "../dom.js" */
/** @typedef {Api.State} Tone */

/**
 * @param {Tone} tone
 * @param {Child} [text]
 */
export const stateMark = (tone, text = tone) => h("span", { class: `state ${tone}` }, text);

/**
 * @param {Tone} tone
 * @param {string | null | undefined} text
 */
export const note = (tone, text) =>
  text ? h("p", { class: `note ${tone}` }, sentence(text)) : null;

/** @param {string} text */
export const emptyNote = (text) => h("p", { class: "empty" }, text);

const MOST_ENDS_NAMED = 3;

/** @param {Pick<Api.Service, "a" | "z"> & Partial<Pick<Api.Service, "ends">>} service */
export function endsOf({ a, z, ends }) {
  const all = ends ?? [a, z];
  const named = all.slice(0, MOST_ENDS_NAMED).map((end) => h("bdi", null, endText(end)));
  const more = all.length - named.length;
  return [named.map((end, index) => [index > 0 && " ↔ ", end]), more > 0 && ` and ${more} more`];
}

/**
 * @param {string} label
 * @param {(event: MouseEvent) => unknown} onclick
 * @param {Attributes} [attributes]
 */
export function button(label, onclick, attributes) {
  return h("button", { type: "button", "data-key": label, onclick, ...attributes }, label);
}

/**
 * A badge of the top bar that opens a dialog.
 * @param {string} label
 * @param {Tone | ""} tone
 * @param {string} title
 * @param {() => Child} content
 */
export function detailsButton(label, tone, title, content) {
  const open = () => {
    byId("details-title").textContent = title;
    byId("details-body").replaceChildren(h("div", null, content()));
    byId("details", HTMLDialogElement).showModal();
  };
  return button(label, open, { class: `badge ${tone}`, "data-key": title });
}

/** @param {() => unknown} onclick */
export function closeButton(onclick) {
  const attributes = { class: "quiet icon", "aria-label": "Close", "data-key": "Close", onclick };
  const cross = svg("svg", { viewBox: "0 0 16 16" }, svg("path", { d: "M4 4l8 8m0 -8l-8 8" }));
  return h("button", { ...attributes, title: "Close (Esc)" }, cross);
}

/**
 * A row of tabs. The arrow keys move along it.
 * @template {string} Value
 * @param {string} className
 * @param {Partial<Record<Value, string>>} labels
 * @param {Value} chosen
 * @param {(value: Value) => void} choose
 */
export function tabs(className, labels, chosen, choose) {
  const values = /** @type {Value[]} */ (Object.keys(labels));
  /** @param {KeyboardEvent} event */
  const onkeydown = (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!step) return;
    const index = (values.indexOf(chosen) + step + values.length) % values.length;
    closest(event, "[role=tablist]")?.querySelectorAll("button")[index].focus();
    choose(values[index]);
  };
  const buttons = values.map((value) =>
    button(labels[value] ?? value, () => choose(value), {
      role: "tab",
      "data-key": value,
      "aria-selected": String(value === chosen),
      tabindex: value === chosen ? 0 : -1,
    }),
  );
  return h("div", { class: className, role: "tablist", onkeydown }, buttons);
}

/**
 * @param {string[]} titles
 * @param {Child[][]} rows
 */
export function table(titles, rows) {
  const head = titles.map((title) => h("th", { scope: "col" }, title));
  const body = rows.map((cells) =>
    h(
      "tr",
      null,
      cells.map((cell) => h("td", null, cell)),
    ),
  );
  return h("table", null, h("thead", null, h("tr", null, head)), h("tbody", null, body));
}

/**
 * A list of terms, without those that have no value.
 * @param {Record<string, Child>} values
 */
export function facts(values) {
  const known = Object.entries(values).filter(([, value]) => value || value === 0);
  return h(
    "dl",
    null,
    known.map(([term, value]) => [h("dt", null, term), h("dd", null, value)]),
  );
}

/** @param {string[]} texts */
export const lines = (texts) => texts.length > 0 && texts.map((text) => h("div", null, text));
