// What was typed and not saved. This tab keeps it until it is saved or cancelled.

import { SETTINGS, textsOf } from "./fields.js";

/**
 * @typedef {object} Draft
 * @property {Api.Service | null} base The version that an edit starts from, without its paths.
 * @property {import("./fields.js").Texts} texts
 */

const OPEN = "pwe3-open-draft";

/** @param {Api.Service | null} base */
const keyOf = (base) => `pwe3-draft:${base?.name ?? ""}`;

/**
 * @param {string | null} text
 * @returns {Draft | null}
 */
function parsed(text) {
  try {
    const { base, texts } = JSON.parse(text ?? "");
    for (const key of base ? SETTINGS : []) textsOf(key, base); // It may come from an address.
    return Object.values(texts).every((each) => typeof each === "string") ? { base, texts } : null;
  } catch {
    return null;
  }
}

/** @param {Draft} draft */
export function keepDraft({ base, texts }) {
  const bare = base && {
    ...base,
    forward: null,
    reverse: null,
    backup: null,
    detours: [],
    pairs: [],
  };
  sessionStorage.setItem(keyOf(base), JSON.stringify({ base: bare, texts }));
  sessionStorage.setItem(OPEN, keyOf(base));
}

/** @param {Api.Service | null} base */
export function dropDraft(base) {
  sessionStorage.removeItem(keyOf(base));
}

/** @param {Api.Service | null} base */
export const draftFor = (base) => parsed(sessionStorage.getItem(keyOf(base)));

export const closeDraft = () => sessionStorage.removeItem(OPEN);

/** As text, for the address of another controller's page. */
export const openDraftText = () => sessionStorage.getItem(sessionStorage.getItem(OPEN) ?? "");

/**
 * The one that came in the address, or else the one that was open before a reload.
 * @param {string | null} carried
 */
export const draftToResume = (carried) => parsed(carried ?? openDraftText());
