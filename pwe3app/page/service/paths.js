// The up to four paths of a service or a preview: which one is shown, and its stack picture.

import { closest, h } from "../dom.js";
import { sentence } from "../format.js";
import { button, tabs } from "../panels/widgets.js";
import { update } from "../state.js";

/** @import { Route } from "../state.js" */
/** @typedef {Api.Service | Api.Preview | undefined} Placed */

export const DIRECTIONS = /** @type {const} */ (["forward", "reverse"]);
const ROLES = /** @type {const} */ (["active", "backup"]);
const SMALLEST_PICTURE = 0.8;

export class PathChoice {
  /** @type {"active" | "backup"} */
  role = "active";
  /** @type {Route["direction"]} */
  direction = "forward";
  /** Of a LAN, the one whose picture is asked for. */
  pair = 0;
  #onChange;
  #onPair;

  /**
   * @param {() => void} onChange
   * @param {() => void} onPair
   */
  constructor(onChange, onPair) {
    this.#onChange = onChange;
    this.#onPair = onPair;
  }

  /**
   * What has the paths: the answer itself, or the chosen pair of a LAN.
   * @param {Placed} answer
   */
  placed(answer) {
    return answer?.pairs?.[this.pair] ?? answer?.pairs?.[0] ?? answer;
  }

  /**
   * The paths that `answer` has.
   * @param {Placed} answer
   */
  pathsOf(answer) {
    const pairs = { active: this.placed(answer), backup: this.placed(answer)?.backup };
    return ROLES.flatMap((role) =>
      DIRECTIONS.flatMap((direction) => {
        const path = pairs[role]?.[direction];
        const isShown = role === this.#roleIn(answer) && direction === this.direction;
        return path ? [{ path, role, direction, isShown }] : [];
      }),
    );
  }

  /**
   * The paths, and with the working one the detours of the direction that is shown.
   * @param {Placed} answer
   * @returns {Route[]}
   */
  routesOf(answer) {
    const { direction } = this;
    const detours = this.#roleIn(answer) === "active" ? (this.placed(answer)?.detours ?? []) : [];
    const others = (answer?.pairs ?? []).filter((each) => each !== this.placed(answer));
    return [
      ...this.pathsOf(answer),
      ...others
        .flatMap((each) => each.forward ?? [])
        .map((path) => /** @type {Route} */ ({ path, role: "pair", direction, isShown: false })),
      ...detours
        .filter((each) => each.direction === direction && each.state !== "broken")
        .map((path) => /** @type {Route} */ ({ path, role: "detour", direction, isShown: false })),
    ];
  }

  /** @param {Placed} answer */
  shownIn(answer) {
    return this.pathsOf(answer).find((each) => each.isShown && each.path.picture)?.path;
  }

  /**
   * @param {Placed} answer
   * @param {string} fileName
   */
  controls(answer, fileName) {
    const path = this.shownIn(answer);
    if (!path) return this.#pairChoice(answer);
    /** @type {(key: "role" | "direction", labels: Record<string, string>, chosen: string) => Element} */
    const choice = (key, labels, chosen) =>
      tabs("segments", labels, chosen, (value) => {
        Object.assign(this, { [key]: value });
        this.#onChange();
      });
    return h(
      "div",
      { class: "choices" },
      this.#pairChoice(answer),
      this.placed(answer)?.backup &&
        choice("role", { active: "Working", backup: "Backup" }, this.#roleIn(answer)),
      choice("direction", { forward: "Forward", reverse: "Reverse" }, this.direction),
      button("Save SVG", () => save(path.picture, `${fileName}.svg`), { class: "quiet" }),
    );
  }

  /** @param {Placed} answer */
  #pairChoice(answer) {
    const options = (answer?.pairs ?? []).map((each, value) =>
      h("option", { value, selected: each === this.placed(answer) }, `${each.a} ↔ ${each.z}`),
    );
    /** @param {Event} event */
    const onchange = (event) => {
      this.pair = Number(/** @type {HTMLSelectElement} */ (event.target).value);
      this.#onPair();
    };
    return (
      options.length > 1 &&
      h("select", { "aria-label": "Pair", "data-key": "pair", onchange }, options)
    );
  }

  /** @param {Placed} answer */
  #roleIn(answer) {
    return this.placed(answer)?.backup ? this.role : "active";
  }
}

/**
 * The controller's drawing of a path. Pointing at a node in it lights that node on the map.
 * @param {Api.Path} path
 */
export function picture(path) {
  const drawing = new DOMParser().parseFromString(path.picture, "image/svg+xml").documentElement;
  /** @param {Event} event */
  const point = (event) =>
    update({ pointedAt: closest(event, "[data-node]")?.dataset.node ?? null });
  const clearing = path.steps.filter((step) => step.clears_tags).map((step) => step.node);
  const remarks = [...(path.notes ?? [])];
  if (clearing.length)
    remarks.push(`tags are taken off to reach the label at ${clearing.join(", ")}.`);
  const frame = h(
    "div",
    { class: "picture", onpointerover: point, onpointerleave: point },
    drawing,
    remarks.map((text) => h("p", { class: "hint" }, sentence(text))),
  );
  // It shrinks a little to fit, and beyond that it scrolls.
  drawing.style.minWidth = `${SMALLEST_PICTURE * Number(drawing.getAttribute("width"))}px`;
  return frame;
}

/**
 * @param {string} text
 * @param {string} download
 */
function save(text, download) {
  const href = URL.createObjectURL(new Blob([text], { type: "image/svg+xml" }));
  h("a", { href, download }).click();
  URL.revokeObjectURL(href);
}
