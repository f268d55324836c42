// Sends the form's service to the controller, and makes sense of an answer that got lost.

import { outcomeOf, read, request, route } from "../api.js";

/**
 * @typedef {object} Result
 * @property {Api.Service} [saved]
 * @property {{service: Api.Service, isOutdated: boolean}} [earlier] What an earlier try has saved.
 * @property {Api.Service} [theirs] The version that someone else has saved since `base`.
 * @property {string} [problem]
 */

const PATIENCE_MS = 15_000;

/**
 * What was sent and never answered, by name.
 * @type {Map<string, object>}
 */
const unanswered = new Map();

/**
 * @param {string} name
 * @param {object} body
 * @param {Api.Service | null} base
 * @returns {Promise<Result>}
 */
export async function store(name, body, base) {
  // A browser would read these two as steps in the address.
  if (name === "." || name === "..")
    return { problem: "a service's name cannot be one or two dots" };
  const address = route`services/${name}`;
  const headers = { [base ? "If-Match" : "If-None-Match"]: base?.etag ?? "*" };
  const signal = AbortSignal.timeout(PATIENCE_MS);
  const { answer, error } = await outcomeOf(request("PUT", address, { body, headers, signal }));
  if (!error) {
    unanswered.delete(name);
    return { saved: answer };
  }
  if (error.status === 0 || error.status >= 502) unanswered.set(name, body);
  if (error.status === 0) {
    return { problem: `${error.message}, so it may or may not be saved. It is safe to try again.` };
  }
  const present = error.status === 412 && (await outcomeOf(read(address))).answer;
  const sent = unanswered.get(name);
  if (present && sent && (await isSavedAs(name, sent))) {
    unanswered.delete(name);
    return {
      earlier: { service: present, isOutdated: JSON.stringify(sent) !== JSON.stringify(body) },
    };
  }
  return { problem: error.message, theirs: (base && present) || undefined };
}

/**
 * Only the controller knows that "10G" is 10,000, so it is asked if sending that again would change
 * anything.
 * @param {string} name
 * @param {object} sent
 */
async function isSavedAs(name, sent) {
  const options = {
    query: { replace: true, dry_run: true },
    body: { services: [{ ...sent, name }] },
  };
  /** @type {import("../api.js").Outcome<Api.Created>} */
  const { answer } = await outcomeOf(request("POST", "services", options));
  return answer?.changed.length === 0;
}
