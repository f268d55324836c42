// Joins an edit with someone else's, input by input, and the tags name by name.

import { linesOf } from "./fields.js";

/** @import { Texts } from "./fields.js" */
/** @typedef {Record<string, string | undefined>} Values */

/**
 * `clashes` are the inputs that both have changed, to different values. Mine is kept there.
 * @param {Texts} base
 * @param {Texts} mine
 * @param {Texts} theirs
 */
export function merged(base, mine, theirs) {
  const inputs = threeWay({ ...base, tags: "" }, { ...mine, tags: "" }, { ...theirs, tags: "" });
  const tags = threeWay(byName(base.tags), byName(mine.tags), byName(theirs.tags));
  return {
    texts: { ...inputs.values, tags: Object.values(tags.values).join("\n") },
    clashes: [...inputs.clashes, ...(tags.clashes.length ? ["tags"] : [])],
  };
}

/**
 * Names may have an equals sign of their own, so lines that begin alike are kept together.
 * @param {string} text
 */
function byName(text) {
  const groups = Map.groupBy(linesOf(text), (line) => `=${line.split("=")[0].trim()}`);
  return Object.fromEntries([...groups].map(([name, lines]) => [name, lines.join("\n")]));
}

/**
 * @param {Values} base
 * @param {Values} mine
 * @param {Values} theirs
 */
function threeWay(base, mine, theirs) {
  const keys = Object.keys({ ...theirs, ...mine });
  const entries = keys.flatMap((key) => {
    const value = mine[key] === base[key] ? theirs[key] : mine[key];
    return value === undefined ? [] : [[key, value]];
  });
  return {
    values: /** @type {Texts} */ (Object.fromEntries(entries)),
    clashes: keys.filter((key) => new Set([base[key], mine[key], theirs[key]]).size === 3),
  };
}
