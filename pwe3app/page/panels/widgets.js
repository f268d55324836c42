// Small pieces that several panels use.

import { h, svg } from "../dom.js";
import { sentence } from "../format.js";

/** `tone` is a service's state: up, degraded, down or pending. */
export const stateMark = (tone, text = tone) => h("span", { class: `state ${tone}` }, text);

export const note = (tone, text) => text && h("p", { class: `note ${tone}` }, sentence(text));

export const emptyNote = (text) => h("p", { class: "empty" }, text);

export function button(label, onclick, attributes) {
  return h("button", { type: "button", "data-key": label, onclick, ...attributes }, label);
}

export function closeButton(onclick) {
  const attributes = { class: "quiet icon", "aria-label": "Close", "data-key": "Close", onclick };
  const cross = svg("svg", { viewBox: "0 0 16 16" }, svg("path", { d: "M4 4l8 8m0 -8l-8 8" }));
  return h("button", { ...attributes, title: "Close (Esc)" }, cross);
}

/** A row of tabs, from `{value: label}`. The arrow keys move along it. */
export function tabs(className, labels, chosen, choose) {
  const values = Object.keys(labels);
  const onkeydown = (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!step) return;
    const index = (values.indexOf(chosen) + step + values.length) % values.length;
    event.currentTarget.children[index].focus();
    choose(values[index]);
  };
  const tab = (value) =>
    button(labels[value], () => choose(value), {
      role: "tab",
      "data-key": value,
      "aria-selected": String(value === chosen),
      tabindex: value === chosen ? 0 : -1,
    });
  return h("div", { class: className, role: "tablist", onkeydown }, values.map(tab));
}

export function table(titles, rows) {
  const head = h(
    "tr",
    null,
    titles.map((title) => h("th", { scope: "col" }, title)),
  );
  const body = rows.map((cells) =>
    h(
      "tr",
      null,
      cells.map((cell) => h("td", null, cell)),
    ),
  );
  return h("table", null, h("thead", null, head), h("tbody", null, body));
}

/** From `{term: value}`, without the terms that have no value. */
export function facts(values) {
  const known = Object.entries(values).filter(([, value]) => value || value === 0);
  return h(
    "dl",
    null,
    known.map(([term, value]) => [h("dt", null, term), h("dd", null, value)]),
  );
}
