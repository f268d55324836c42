// The REST client. It holds the token, and announces whether the controller answers and lets us in.

/**
 * @template T
 * @typedef {{answer: T, error?: undefined} | {answer?: undefined, error: Refused | Unreachable}} Outcome
 */
/** @typedef {Record<string, string | number | boolean | null>} Query */
/** @typedef {{query?: Query, body?: object, headers?: Record<string, string>, signal?: AbortSignal}} Options */

const PREFIX = "pwe3/v1/";
const TOKEN_KEY = "pwe3-token";
const POLL_PATIENCE_MS = 8000;
const PATIENCE_MS = 60_000;

/** The controller said no. */
export class Refused extends Error {
  /**
   * @param {number} status
   * @param {string} detail
   */
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

export class Unreachable extends Error {
  status = 0;

  constructor() {
    super("the controller did not answer");
  }
}

/** Fires "locked" when the controller wants a token, or another one. */
export const apiEvents = new EventTarget();

export const token = {
  get: () => sessionStorage.getItem(TOKEN_KEY),
  /** @param {string} value */
  set: (value) => sessionStorage.setItem(TOKEN_KEY, value),
  forget: () => sessionStorage.removeItem(TOKEN_KEY),
};

/**
 * A template tag that escapes the names in a route: route`services/${name}/trace`.
 * @param {TemplateStringsArray} parts
 * @param {string[]} names
 */
export function route(parts, ...names) {
  return String.raw(parts, ...names.map(encodeURIComponent));
}

/**
 * A quick read, given up when the controller hangs.
 * @param {string} path
 * @param {Query} [query]
 */
export function read(path, query) {
  return request("GET", path, { query, signal: AbortSignal.timeout(POLL_PATIENCE_MS) });
}

/**
 * The caller says which type its route answers with. An ETag becomes a field of the answer.
 * @param {string} method
 * @param {string} path
 * @param {Options} [options]
 */
export async function request(method, path, { query = {}, body, headers = {}, signal } = {}) {
  const given = Object.entries(query).filter(([, value]) => value);
  const search = new URLSearchParams(given.map(([key, value]) => [key, String(value)]));
  const sentToken = token.get();
  /** @type {Response} */
  let response;
  let text = "";
  try {
    response = await fetch(`${PREFIX}${path}?${search}`, {
      method,
      signal: AbortSignal.any([AbortSignal.timeout(PATIENCE_MS), ...(signal ? [signal] : [])]),
      body: body && JSON.stringify(body),
      headers: {
        ...headers,
        ...(body && { "Content-Type": "application/json" }),
        ...(sentToken && { Authorization: `Bearer ${sentToken}` }),
      },
    });
    text = await response.text();
  } catch {
    throw new Unreachable();
  }

  if (response.status === 401 && sentToken === token.get()) {
    apiEvents.dispatchEvent(new Event("locked"));
  }
  if (response.status === 204) return null;
  // Anything else comes from a proxy that has lost the controller.
  if (!response.headers.get("Content-Type")?.includes("json")) throw new Unreachable();
  const answer = JSON.parse(text);
  if (!response.ok) throw new Refused(response.status, answer.detail);
  const etag = response.headers.get("ETag");
  return etag ? { ...answer, etag } : answer;
}

/**
 * For callers that show the answer or the error. The page's own faults still throw.
 * @template T
 * @param {Promise<T>} promise
 * @returns {Promise<Outcome<T>>}
 */
export async function outcomeOf(promise) {
  try {
    return { answer: await promise };
  } catch (error) {
    if (error instanceof Refused || error instanceof Unreachable) return { error };
    throw error;
  }
}
