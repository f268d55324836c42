// Keeps the chosen service in the address.

import { state, update, watch } from "./state.js";

/** @param {string} key */
export const inAddress = (key) => new URLSearchParams(location.hash.slice(1)).get(key);

/** @param {string | null} service */
const addressOf = (service) =>
  service ? `#${new URLSearchParams({ service })}` : location.pathname;

export function followAddress() {
  watch(["service"], () => {
    const { service } = state;
    if (service !== inAddress("service")) history.pushState(null, "", addressOf(service));
  });
  addEventListener("popstate", () => update({ service: inAddress("service"), form: null }));
  correctChoice(inAddress("service"));
}

/**
 * The wrong name leaves the history, or Back would lead to it again and again.
 * @param {string | null} service
 */
export function correctChoice(service) {
  history.replaceState(null, "", addressOf(service));
  update({ service });
}
