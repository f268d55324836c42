// Which parts of the screen are taken, to within a few pixels.

/** @typedef {{x: number, y: number, width: number, height: number}} Box */

export const CELL = 6;

export class Space {
  /** @type {Map<number, number>} */
  #takers = new Map();

  /**
   * How many of the box's cells are taken.
   * @param {Box} box
   */
  crowding(box) {
    let taken = 0;
    eachCell(box, (cell) => (taken += this.#takers.get(cell) ? 1 : 0));
    return taken;
  }

  /** @param {Box} box */
  take(box) {
    eachCell(box, (cell) => this.#takers.set(cell, (this.#takers.get(cell) ?? 0) + 1));
  }

  /** @param {Box} box */
  release(box) {
    eachCell(box, (cell) => this.#takers.set(cell, (this.#takers.get(cell) ?? 1) - 1));
  }
}

/**
 * @param {Box} box
 * @param {(cell: number) => void} visit
 */
function eachCell({ x, y, width, height }, visit) {
  for (let column = Math.floor(x / CELL); column * CELL < x + width; column++) {
    for (let row = Math.floor(y / CELL); row * CELL < y + height; row++) {
      visit(column * 2 ** 15 + row);
    }
  }
}
