// Pan and zoom, by pointer, wheel, pinch and keyboard.

import { boundsOf, centreOf, clamp } from "./geometry.js";

/** @import { Point } from "./geometry.js" */

const FIT_MARGIN = { x: 64, y: 52 };
const LARGEST_FIT = 170;
const LARGEST_SCALE = 900;
const DRAG_THRESHOLD = 4;
const KEY_STEP = 60;
const ZOOM_STEP = 1.4;

/** A point of the layout is drawn at `point * scale + offset`, in pixels. */
export class Camera {
  scale = 1;
  offset = { x: 0, y: 0 };
  /**
   * The points that stay in view as the window changes, until the user takes over.
   * @type {Point[] | null}
   */
  #framed = null;
  /** @type {Point[]} */
  #everything = [];
  /** @type {Map<number, Point>} */
  #pointers = new Map();
  #dragged = 0;
  #element;
  #onChange;

  /**
   * @param {HTMLElement} element
   * @param {() => void} onChange
   */
  constructor(element, onChange) {
    this.#element = element;
    this.#onChange = onChange;
    element.addEventListener("pointerdown", (event) => this.#press(event));
    element.addEventListener("pointermove", (event) => this.#drag(event));
    for (const type of /** @type {const} */ (["pointerup", "pointercancel"])) {
      window.addEventListener(type, (event) => this.#pointers.delete(event.pointerId));
    }
    element.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
    element.addEventListener("keydown", (event) => this.#key(event));
    new ResizeObserver(() => this.#framed && this.#frame(this.#framed)).observe(element);
  }

  /** Whether the click that is being handled only ends a drag. */
  get wasDragged() {
    return this.#dragged > DRAG_THRESHOLD;
  }

  /** @param {Point[]} points */
  setWorld(points) {
    this.#everything = points;
    this.showAll();
  }

  showAll() {
    this.#frame(this.#everything);
  }

  /**
   * Brings the points into view at a scale that can be read, with the whole network if it fits.
   * @param {Point[]} points
   * @param {number} legibleScale
   */
  reveal(points, legibleScale) {
    // A panel may have opened since the last frame.
    if (this.#framed) this.#frame(this.#framed);
    const { width, height } = this.#element.getBoundingClientRect();
    /** @param {Point} point */
    const isInView = ({ x, y }) => {
      const [left, top] = [x * this.scale + this.offset.x, y * this.scale + this.offset.y];
      return left > 0 && left < width && top > 0 && top < height;
    };
    if (this.scale >= legibleScale && points.every(isInView)) return;
    this.#frame(this.#scaleToFit(this.#everything) >= legibleScale ? this.#everything : points);
  }

  zoomIn() {
    this.#zoom(ZOOM_STEP);
  }

  zoomOut() {
    this.#zoom(1 / ZOOM_STEP);
  }

  /** @param {Point[]} points */
  #scaleToFit(points) {
    const { width, height } = this.#element.getBoundingClientRect();
    const { left, right, top, bottom } = boundsOf(points);
    const across = Math.max(width * 0.8, width - 2 * FIT_MARGIN.x) / (right - left);
    const down = Math.max(height * 0.7, height - 2 * FIT_MARGIN.y) / (bottom - top);
    return Math.min(across, down, LARGEST_FIT) || 1;
  }

  /** @param {Point[]} points */
  #frame(points) {
    const { width, height } = this.#element.getBoundingClientRect();
    const { left, right, top, bottom } = boundsOf(points);
    this.#framed = points;
    this.scale = this.#scaleToFit(points);
    this.offset = {
      x: (width - (left + right) * this.scale) / 2,
      y: (height - (top + bottom) * this.scale) / 2,
    };
    this.#onChange();
  }

  /**
   * @param {number} dx
   * @param {number} dy
   */
  pan(dx, dy) {
    this.#framed = null;
    this.offset = { x: this.offset.x + dx, y: this.offset.y + dy };
    this.#onChange();
  }

  /**
   * Keeps the spot under `pointer`, or else the middle, where it is.
   * @param {number} factor
   * @param {Point} [pointer]
   */
  #zoom(factor, pointer) {
    const box = this.#element.getBoundingClientRect();
    const x = pointer ? pointer.x - box.left : box.width / 2;
    const y = pointer ? pointer.y - box.top : box.height / 2;
    const scale = clamp(this.scale * factor, this.#scaleToFit(this.#everything) / 2, LARGEST_SCALE);
    const shrink = 1 - scale / this.scale;
    this.scale = scale;
    this.pan((x - this.offset.x) * shrink, (y - this.offset.y) * shrink);
  }

  /** @param {PointerEvent} event */
  #press(event) {
    if (event.button !== 0) return;
    if (!this.#pointers.size) this.#dragged = 0;
    this.#pointers.set(event.pointerId, { x: event.x, y: event.y });
  }

  /** @param {PointerEvent} event */
  #drag(event) {
    if (!this.#pointers.has(event.pointerId)) return;
    const before = [...this.#pointers.values()];
    this.#pointers.set(event.pointerId, { x: event.x, y: event.y });
    const after = [...this.#pointers.values()];
    const [from, to] = [centreOf(before), centreOf(after)];
    this.#dragged += Math.hypot(to.x - from.x, to.y - from.y);
    if (!this.wasDragged) return;

    this.#element.setPointerCapture(event.pointerId);
    this.pan(to.x - from.x, to.y - from.y);
    /** @param {Point[]} pointers */
    const span = ([a, b]) => Math.hypot(a.x - b.x, a.y - b.y) || 1;
    if (after.length === 2) this.#zoom(span(after) / span(before), to);
  }

  /** @param {WheelEvent} event */
  #wheel(event) {
    event.preventDefault();
    const pixels =
      event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? event.deltaY : 30 * event.deltaY;
    // A pinch on a touchpad arrives as small turns of the wheel with Ctrl held.
    this.#zoom(Math.exp(clamp(-pixels * (event.ctrlKey ? 0.01 : 0.002), -0.5, 0.5)), event);
  }

  /** @param {KeyboardEvent} event */
  #key(event) {
    const action = {
      ArrowLeft: () => this.pan(KEY_STEP, 0),
      ArrowRight: () => this.pan(-KEY_STEP, 0),
      ArrowUp: () => this.pan(0, KEY_STEP),
      ArrowDown: () => this.pan(0, -KEY_STEP),
      "+": () => this.zoomIn(),
      "=": () => this.zoomIn(),
      "-": () => this.zoomOut(),
      0: () => this.showAll(),
    }[event.key];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  }
}
