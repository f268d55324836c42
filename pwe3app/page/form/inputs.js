// The form's inputs: what they hold, and what they are called.

import { byId } from "../dom.js";
import { FIELDS, SETTINGS } from "./fields.js";

/** @import { Texts } from "./fields.js" */

export const form = byId("form", HTMLFormElement);

for (const [section, element] of SETTINGS.flatMap((key) => FIELDS[key].inputs(key))) {
  byId(`fields-${section}`).append(element);
}

/** @param {string} name */
export const field = (name) => /** @type {HTMLInputElement} */ (form.elements.namedItem(name));

/** @param {Element} part */
const inputsIn = (part) => /** @type {HTMLInputElement[]} */ ([...part.querySelectorAll("[name]")]);

/** @returns {Texts} */
export function texts() {
  /** @param {HTMLInputElement} input */
  const held = (input) => (input.type === "checkbox" && !input.checked ? "" : input.value.trim());
  return Object.fromEntries(inputsIn(form).map((input) => [input.name, held(input)]));
}

export const BLANK = texts();

/** @param {Texts} given */
export function fill(given) {
  for (const input of inputsIn(form).filter(({ name }) => name in given)) {
    if (input.type === "checkbox") input.checked = Boolean(given[input.name]);
    else input.value = given[input.name];
  }
}

/** Each fold says how many of its fields are set. */
export function countInFolds() {
  const now = texts();
  for (const fold of form.querySelectorAll("details")) {
    const set = inputsIn(fold).filter(
      ({ name, placeholder }) => ![BLANK[name], placeholder || null].includes(now[name]),
    );
    fold.querySelector("summary")?.setAttribute("data-set", set.length ? `${set.length} set` : "");
  }
}

/**
 * Without its unit, or the explanation after a colon.
 * @param {string} name
 */
export function labelOf(name) {
  if (name === "tags") return "Tags";
  const input = field(name);
  const text = input.ariaLabel ?? input.closest("label")?.textContent ?? "";
  const own = input instanceof HTMLSelectElement ? text.replace(input.textContent ?? "", "") : text;
  return own.replace(/[,:].*/, "").trim();
}

/**
 * The controller begins each clause with a field's path, as in "z.pseudowire.label_out is missing".
 * @param {string} message
 */
export function inFormsWords(message) {
  return message.replace(/(?<=^|; )(\w+)(\.\S+?)?(?=(:?) )/g, (path, key, rest, colon) => {
    const isArticle = key === "a" && !rest && !colon;
    if (isArticle || !SETTINGS.includes(key)) return path;
    const part = `${key}_${rest?.split(".").at(-1)}`;
    return labelOf(part in BLANK ? part : key);
  });
}
