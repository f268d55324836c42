// Plane geometry.

/** @typedef {{x: number, y: number}} Point */
/** @typedef {{left: number, right: number, top: number, bottom: number}} Bounds */

/**
 * @param {number} value
 * @param {number} low
 * @param {number} high
 */
export const clamp = (value, low, high) => Math.min(high, Math.max(low, value));

/**
 * @param {Point[]} points
 * @returns {Bounds}
 */
export function boundsOf(points) {
  const { x, y } = points[0] ?? { x: 0, y: 0 };
  const bounds = { left: x, right: x, top: y, bottom: y };
  for (const point of points) {
    bounds.left = Math.min(bounds.left, point.x);
    bounds.right = Math.max(bounds.right, point.x);
    bounds.top = Math.min(bounds.top, point.y);
    bounds.bottom = Math.max(bounds.bottom, point.y);
  }
  return bounds;
}

/** @param {Point[]} points */
export function centreOf(points) {
  /** @param {"x" | "y"} axis */
  const mean = (axis) => points.reduce((sum, point) => sum + point[axis] / points.length, 0);
  return { x: mean("x"), y: mean("y") };
}

/**
 * The widest angle at `origin` that holds none of the points.
 * @param {Point} origin
 * @param {Point[]} points
 */
export function freeAngle(origin, points) {
  const angles = points
    .map(({ x, y }) => Math.atan2(y - origin.y, x - origin.x))
    .sort((a, b) => a - b);
  let widest = { middle: Math.PI / 2, width: angles.length ? 0 : 2 * Math.PI };
  angles.forEach((angle, index) => {
    const width = (angles[index + 1] ?? angles[0] + 2 * Math.PI) - angle;
    if (width > widest.width) widest = { middle: angle + width / 2, width };
  });
  return widest;
}

/**
 * @param {Point} a
 * @param {Point} b
 * @param {Point} c
 */
const turnsLeft = (a, b, c) => (b.x - a.x) * (c.y - a.y) > (b.y - a.y) * (c.x - a.x);

/**
 * Whether two lines cross. Those that share an end do not.
 * @param {Point[]} first
 * @param {Point[]} second
 */
export function cross([a, b], [c, d]) {
  if (a === c || a === d || b === c || b === d) return false;
  return turnsLeft(a, b, c) !== turnsLeft(a, b, d) && turnsLeft(c, d, a) !== turnsLeft(c, d, b);
}

/** @param {Point[]} points */
export function convexHull(points) {
  const sorted = [...points].sort((a, b) => a.x - b.x || a.y - b.y);
  /** @param {Point[]} ordered */
  const half = (ordered) => {
    /** @type {Point[]} */
    const chain = [];
    for (const point of ordered) {
      while (
        chain.length > 1 &&
        !turnsLeft(chain[chain.length - 2], chain[chain.length - 1], point)
      )
        chain.pop();
      chain.push(point);
    }
    return chain.slice(0, -1);
  };
  return sorted.length < 3 ? sorted : [...half(sorted), ...half(sorted.reverse())];
}

/**
 * SVG path data for the line that keeps `margin` away from a convex hull.
 * @param {Point[]} hull
 * @param {number} margin
 */
export function outlineAround(hull, margin) {
  const arc = `A${margin} ${margin} 0 0 1`;
  const sides = (hull.length > 1 ? hull : [hull[0], hull[0]]).map((from, index, corners) => {
    const to = corners[(index + 1) % corners.length];
    const outwards = from === to ? { x: index ? 1 : -1, y: 0 } : rightOf(to, from);
    return [from, to].map((corner) => written(shifted(corner, outwards, margin)));
  });
  return `M${sides.map(([from, to]) => `${from}L${to}`).join(arc)}${arc}${sides[0][0]}Z`;
}

/**
 * A line between two points that runs `lane` to the right of them, and bows a further `bow` in the
 * middle. Gives its SVG path data, and the middle with the direction there.
 * @param {Point} from
 * @param {Point} to
 * @param {number} bow
 */
export function curve(from, to, bow, lane = 0) {
  const right = rightOf(from, to);
  const halfway = { x: (from.x + to.x) / 2, y: (from.y + to.y) / 2 };
  const [start, end] = [from, to].map((point) => written(shifted(point, right, lane)));
  const control = written(shifted(halfway, right, lane + 2 * bow));
  return {
    data: bow ? `M${start}Q${control} ${end}` : `M${start}L${end}`,
    middle: shifted(halfway, right, lane + bow),
    degrees: Math.round((Math.atan2(to.y - from.y, to.x - from.x) * 180) / Math.PI),
  };
}

/**
 * The SVG transform that puts a shape in the middle of a curve, pointing along it.
 * @param {ReturnType<typeof curve>} line
 * @param {number} size
 */
export function alongCurve({ middle, degrees }, size) {
  return `translate(${written(middle)})rotate(${degrees})scale(${size})`;
}

/**
 * @param {Point} point
 * @param {number} scale
 */
export const scaled = ({ x, y }, scale) => ({ x: x * scale, y: y * scale });

/** @param {Point} point */
export const written = ({ x, y }) => `${x.toFixed(1)} ${y.toFixed(1)}`;

/**
 * @param {Point} from
 * @param {Point} to
 */
function rightOf(from, to) {
  const length = Math.hypot(to.x - from.x, to.y - from.y) || 1;
  return { x: (from.y - to.y) / length, y: (to.x - from.x) / length };
}

/**
 * @param {Point} point
 * @param {Point} direction
 * @param {number} amount
 */
function shifted(point, direction, amount) {
  return { x: point.x + direction.x * amount, y: point.y + direction.y * amount };
}
