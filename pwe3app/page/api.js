// The REST client. It holds the token, and announces whether the controller answers and lets us in.

const PREFIX = "pwe3/v1/";
const TOKEN_KEY = "pwe3-token";
const POLL_PATIENCE_MS = 8000;

/** The controller said no. */
export class Refused extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

export class Unreachable extends Error {
  constructor() {
    super("the controller did not answer");
  }
}

/** Fires "locked" when the controller wants a token, or another one. */
export const apiEvents = new EventTarget();

export const token = {
  get: () => sessionStorage.getItem(TOKEN_KEY),
  set: (value) => sessionStorage.setItem(TOKEN_KEY, value),
  forget: () => sessionStorage.removeItem(TOKEN_KEY),
};

/** A template tag that escapes the names in a route: route`services/${name}/trace`. */
export function route(parts, ...names) {
  return String.raw(parts, ...names.map(encodeURIComponent));
}

/** A quick read, given up when the controller hangs. */
export function read(path, query) {
  return request("GET", path, { query, signal: AbortSignal.timeout(POLL_PATIENCE_MS) });
}

export async function request(method, path, { query = {}, body, headers = {}, signal } = {}) {
  const search = new URLSearchParams(Object.entries(query).filter(([, value]) => value));
  const sentToken = token.get();
  let response, text;
  try {
    response = await fetch(`${PREFIX}${path}?${search}`, {
      method,
      signal,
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
  return answer;
}

/** `{answer}` or `{error}`, for callers that show either. The page's own faults still throw. */
export async function outcomeOf(promise) {
  try {
    return { answer: await promise };
  } catch (error) {
    if (error instanceof Refused || error instanceof Unreachable) return { error };
    throw error;
  }
}
