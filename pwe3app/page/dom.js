// Builds elements. Strings only ever become text nodes or attribute values, never markup.

import { isolated } from "./format.js";

/** @typedef {Node | string | number | false | null | undefined} Piece */
/** @typedef {Piece | Children} Child */
/** @typedef {{[index: number]: Child, length: number}} Children */
/** @typedef {Record<string, string | number | boolean | null | undefined | ((event: never) => unknown)>} Attributes */

/**
 * An element of index.html.
 * @template {Element} [T=HTMLElement]
 * @param {string} id
 * @param {new () => T} [kind]
 * @returns {T}
 */
export function byId(id, kind) {
  const element = /** @type {Element | null} */ (document.getElementById(id));
  if (!(element instanceof (kind ?? Element))) throw new TypeError(`the page lacks #${id}`);
  return /** @type {T} */ (element);
}

/**
 * The element round the event's target that matches the selector.
 * @param {Event} event
 * @param {string} selector
 * @returns {HTMLElement | SVGElement | null}
 */
export function closest({ target }, selector) {
  return target instanceof Element ? target.closest(selector) : null;
}

/**
 * `h("p", {class: "note", onclick}, "text", child)`. False and null values are left out.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes | null} [attributes]
 * @param {Child[]} children
 */
export function h(tag, attributes, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

/**
 * @param {string} tag
 * @param {Attributes | null} [attributes]
 * @param {Child[]} children
 */
export function svg(tag, attributes, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** @param {unknown} value */
const isPresent = (value) => value !== null && value !== undefined && value !== false;

/**
 * @template {Element} T
 * @param {T} element
 * @param {Attributes | null | undefined} attributes
 * @param {Child[]} children
 */
function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (typeof value === "function") {
      element.addEventListener(name.slice(2), /** @type {EventListener} */ (value));
    } else if (isPresent(value)) element.setAttribute(name, value === true ? "" : String(value));
  }
  append(element, children);
  return element;
}

/**
 * @param {ParentNode} parent
 * @param {Child} child
 */
function append(parent, child) {
  if (Array.isArray(child)) for (const each of child) append(parent, each);
  else if (child instanceof Node) parent.append(child);
  else if (isPresent(child)) parent.append(isolated(String(child)));
}

/** @type {WeakMap<Element, string>} */
const lastDrawn = new WeakMap();

/**
 * Fills the container with what `build` returns, unless `data` is as it was last time. Focus
 * returns to the element with the same data-key, so that live updates do not disturb the keyboard.
 * @param {Element} container
 * @param {unknown} data
 * @param {() => Child} build
 */
export function render(container, data, build) {
  const signature = JSON.stringify(data);
  if (lastDrawn.get(container) === signature) return;
  lastDrawn.set(container, signature);

  const { activeElement: active } = document;
  const focused = container.contains(active) && active?.getAttribute("data-key");
  const content = document.createDocumentFragment();
  append(content, build());
  container.replaceChildren(content);
  if (!focused) return;
  const same = container.querySelector(`[data-key="${CSS.escape(focused)}"]`);
  if (same instanceof HTMLElement) same.focus({ preventScroll: true });
}
