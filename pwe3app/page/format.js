// Values as people read them.

const WORD_THAT_TURNS = /(?<![^\s'])[^\s']*?[\u202a-\u202e\u2066-\u2069][^\s']*/g;
const [ISOLATE, END_ISOLATE] = ["\u2068", "\u2069"];

/** @param {number} value */
export const number = (value) => value.toLocaleString("en", { maximumFractionDigits: 3 });

/**
 * @param {number} count
 * @param {string} one
 */
export const counted = (count, one, many = `${one}s`) =>
  `${number(count)} ${count === 1 ? one : many}`;

/**
 * `withPrefix(1500, "B")` is "1.5 kB".
 * @param {number} value
 * @param {string} unit
 */
export function withPrefix(value, unit) {
  const power = Math.min(5, Math.floor(Math.log10(Math.max(1, value)) / 3));
  const prefix = ["", "k", "M", "G", "T", "P"][power];
  return `${Number((value / 1000 ** power).toPrecision(3))} ${prefix}${unit}`;
}

/** @param {number} mbps */
export const bandwidth = (mbps) => withPrefix(mbps * 1e6, "b/s");

/**
 * The share of a link that traffic uses or services have reserved, whichever is greater.
 * @param {Api.Link} link
 */
export function loadOf({ utilization, capacity_mbps: capacity, reserved_mbps: reserved }) {
  return capacity ? Math.max(utilization ?? 0, Math.max(...reserved) / capacity) : utilization;
}

/**
 * An end of a service is a name, or an object.
 * @param {Api.Service["a"]} end
 * @returns {Partial<Api.End> & {at: string}}
 */
export const endParts = (end) => (typeof end === "string" ? { at: end } : end);

/** @param {Api.Service["a"]} end */
export function endText(end) {
  const { at: place, domain, vlan, inner_vlan: inner, pseudowire, vxlan } = endParts(end);
  const at = domain ? `${place} in ${domain}` : place;
  if (pseudowire) return `${at} hand-off`;
  if (vxlan) return `${at} to ${vxlan.remote} VNI ${vxlan.vni}`;
  if (!vlan) return at;
  return vlan === "untagged" ? `${at} untagged` : `${at} VLAN ${vlan}${inner ? `.${inner}` : ""}`;
}

/** @param {string} text */
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** Compares names as people do: CKT-2 comes before CKT-10. */
export const naturally = new Intl.Collator("en", { numeric: true }).compare;

/**
 * The text, in which a name that turns the direction of writing turns only itself.
 * @param {string} text
 */
export function isolated(text) {
  return text.replace(WORD_THAT_TURNS, (word) => {
    const opened = word.match(/[\u2066-\u2068]/g)?.length ?? 0;
    const closed = word.split(END_ISOLATE).length - 1;
    return ISOLATE.repeat(1 + closed) + word + END_ISOLATE.repeat(1 + closed + opened);
  });
}

/**
 * Keeps both ends, where names that are alike tend to differ.
 * @param {string} text
 * @param {number} longest
 */
export function shortened(text, longest) {
  const letters = [...text];
  if (letters.length <= longest) return text;
  return `${letters.slice(0, longest - 7).join("")}…${letters.slice(-6).join("")}`;
}

/** @param {string[]} names */
export const someOf = (names, most = 5) =>
  names.slice(0, most).join(", ") + (names.length > most ? ` and ${names.length - most} more` : "");

/**
 * Each setting that differs, as "protect: none → link".
 * @param {Record<string, unknown>} before
 * @param {Record<string, unknown>} after
 * @param {string[]} keys
 */
export function differences(before, after, keys) {
  /** @type {(value: unknown) => string} */
  const said = (value) => {
    if (value === null || value === undefined) return "none";
    if (typeof value !== "object") return String(value);
    if (Array.isArray(value)) return value.map(said).join(", ") || "none";
    const given = Object.entries(value).filter(([, each]) => each !== null);
    return (
      given.map(([key, each]) => (key === "at" ? each : `${key}=${said(each)}`)).join(" ") || "none"
    );
  };
  return keys
    .map((key) => [key, said(before[key]), said(after[key])])
    .filter(([, old, now]) => old !== now)
    .map(([key, old, now]) => `${key}: ${old} → ${now}`);
}

/**
 * An encap and the decap that undoes it become one adapt, as the network file has it.
 * @param {string[]} functions
 */
export function condensed(functions) {
  const all = new Set(functions);
  return functions.flatMap((text) => {
    const [verb, inner, , outer] = text.split(" ");
    const isPaired =
      all.has(`encap ${inner} in ${outer}`) && all.has(`decap ${inner} from ${outer}`);
    if (isPaired && verb === "encap") return [`adapt ${inner} in ${outer}`];
    return isPaired && verb === "decap" ? [] : [text];
  });
}
