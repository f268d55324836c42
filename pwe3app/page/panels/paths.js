// The up to four paths of a service or a preview: which one is shown, and its stack picture.

import { h } from "../dom.js";
import { update } from "../state.js";
import { button, tabs } from "./widgets.js";

const SMALLEST_PICTURE = 0.8;

export class PathChoice {
  role = "active";
  direction = "forward";
  #onChange;

  constructor(onChange) {
    this.#onChange = onChange;
  }

  /** The paths that `answer` has, as the map wants them. */
  pathsOf(answer) {
    const role = this.#roleIn(answer);
    return Object.entries({ active: answer, backup: answer?.backup }).flatMap(([each, pair]) =>
      ["forward", "reverse"]
        .filter((direction) => pair?.[direction])
        .map((direction) => ({
          path: pair[direction],
          role: each,
          direction,
          isShown: each === role && direction === this.direction,
        })),
    );
  }

  shownIn(answer) {
    return this.pathsOf(answer).find((each) => each.isShown)?.path;
  }

  controls(answer, fileName) {
    const path = this.shownIn(answer);
    if (!path) return null;
    const choice = (key, labels, chosen) =>
      tabs("segments", labels, chosen, (value) => {
        this[key] = value;
        this.#onChange();
      });
    return h(
      "div",
      { class: "choices" },
      answer.backup &&
        choice("role", { active: "Working", backup: "Backup" }, this.#roleIn(answer)),
      choice("direction", { forward: "Forward", reverse: "Reverse" }, this.direction),
      button("Save SVG", () => save(path.picture, `${fileName}.svg`), { class: "quiet" }),
    );
  }

  #roleIn(answer) {
    return answer?.backup ? this.role : "active";
  }
}

/** The controller's drawing of a path. Pointing at a node in it lights that node on the map. */
export function picture(path) {
  const drawing = new DOMParser().parseFromString(path.picture, "image/svg+xml").documentElement;
  const point = (event) =>
    update({ pointedAt: event.target.closest("[data-node]")?.dataset.node ?? null });
  const frame = h(
    "div",
    { class: "picture", onpointerover: point, onpointerleave: point },
    drawing,
  );
  // It shrinks a little to fit, and beyond that it scrolls.
  drawing.style.minWidth = `${SMALLEST_PICTURE * drawing.getAttribute("width")}px`;
  return frame;
}

function save(text, download) {
  const href = URL.createObjectURL(new Blob([text], { type: "image/svg+xml" }));
  h("a", { href, download }).click();
  URL.revokeObjectURL(href);
}
