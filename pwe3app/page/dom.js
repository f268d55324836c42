// Builds elements. Strings only ever become text nodes or attribute values, never markup.

export const byId = (id) => document.getElementById(id);

/** `h("p", {class: "note", onclick}, "text", child)`. False and null values are left out. */
export function h(tag, attributes, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

const isPresent = (value) => value !== null && value !== undefined && value !== false;

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (isPresent(value)) element.setAttribute(name, value === true ? "" : value);
  }
  for (const child of children.flat(Infinity)) if (isPresent(child)) element.append(child);
  return element;
}

const lastDrawn = new WeakMap();

/**
 * Fills the container with what `build` returns, unless `data` is as it was last time. Focus
 * returns to the element with the same data-key, so that live updates do not disturb the keyboard.
 */
export function render(container, data, build) {
  const signature = JSON.stringify(data);
  if (lastDrawn.get(container) === signature) return;
  lastDrawn.set(container, signature);

  const focused = container.contains(document.activeElement) && document.activeElement.dataset.key;
  container.replaceChildren(filled(document.createDocumentFragment(), null, [build()]));
  if (focused) {
    const keyed = [...container.querySelectorAll("[data-key]")];
    keyed.find((each) => each.dataset.key === focused)?.focus({ preventScroll: true });
  }
}
