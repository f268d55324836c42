// Which parts of the screen are taken, to within a few pixels. A box is `{x, y, width, height}`.

export const CELL = 6;

export class Space {
  #takers = new Map();

  /** How many of the box's cells are taken. */
  crowding(box) {
    let taken = 0;
    eachCell(box, (cell) => (taken += this.#takers.get(cell) > 0));
    return taken;
  }

  take(box) {
    eachCell(box, (cell) => this.#takers.set(cell, (this.#takers.get(cell) ?? 0) + 1));
  }

  release(box) {
    eachCell(box, (cell) => this.#takers.set(cell, this.#takers.get(cell) - 1));
  }
}

function eachCell({ x, y, width, height }, visit) {
  for (let column = Math.floor(x / CELL); column * CELL < x + width; column++) {
    for (let row = Math.floor(y / CELL); row * CELL < y + height; row++) {
      visit(column * 2 ** 15 + row);
    }
  }
}
