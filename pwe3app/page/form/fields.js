// The form's fields: for each setting of a service, its inputs and the way from one to the other.

import { h } from "../dom.js";
import { endParts, endText } from "../format.js";
import { state } from "../state.js";

/** @import { Attributes } from "../dom.js" */
/** @typedef {Record<string, string>} Texts What the inputs hold, by name. A ticked box holds "on". */
/** @typedef {"main" | "ends" | "lan" | "route" | "policy" | "tags"} Section */
/**
 * @typedef {object} Field
 * @property {(key: string) => [Section, HTMLElement][]} inputs
 * @property {(key: string, value: never) => Texts} write
 * @property {(key: string, texts: Texts, before: never) => unknown} read Undefined is the default.
 */

const HAND_OFF = /** @type {const} */ (["label_in", "label_out", "next_hop"]);
const VXLAN = /** @type {const} */ (["remote", "vni"]);

/**
 * The controller reads units and decimal commas, and says what is wrong with anything else.
 * @param {string} text
 */
function typed(text) {
  if (/^(|all|any|never|none)$/i.test(text)) return undefined; // The placeholders of empty inputs.
  return /^\d{1,15}$/.test(text) ? Number(text) : text;
}

/** @type {(title: string, width: string, control: HTMLElement) => HTMLElement} */
const labelled = (title, width, control) => h("label", { class: width }, title, control);

/** @type {(name: string, placeholder: string, more?: Attributes) => HTMLElement} */
const input = (name, placeholder, more) => h("input", { name, placeholder, ...more });

/** @type {Field["write"]} */
const asText = (key, value) => ({ [key]: String(value ?? "") });

/** @type {(section: Section, title: string, placeholder: string) => Field} */
const amount = (section, title, placeholder) => ({
  inputs: (key) => [[section, labelled(title, "", input(key, placeholder))]],
  write: asText,
  read: (key, texts) => typed(texts[key]),
});

/** @type {(section: Section, title: string, options: Record<string, string>) => Field} */
const choice = (section, title, options) => ({
  write: asText,
  read: (key, texts) => texts[key] || undefined,
  inputs: (name) => {
    const choices = Object.entries(options).map(([value, text]) => h("option", { value }, text));
    return [[section, labelled(title, "", h("select", { name }, choices))]];
  },
});

/** @type {(section: Section, title: string, checked?: boolean) => Field} */
const flag = (section, title, checked) => ({
  inputs: (name) => [
    [
      section,
      h("label", { class: "check" }, h("input", { name, type: "checkbox", checked }), title),
    ],
  ],
  write: (key, value) => ({ [key]: value ? "on" : "" }),
  read: (key, texts) => Boolean(texts[key]),
});

/** @type {(section: Section, title: string, placeholder: string, rows?: number) => Field} */
const prose = (section, title, placeholder, rows = 2) => ({
  inputs: (name) => [
    [section, labelled(title, "whole", h("textarea", { name, placeholder, rows }))],
  ],
  write: asText,
  read: (key, texts) => texts[key] || undefined,
});

/** @param {string} text */
export const linesOf = (text) =>
  text
    .split("\n")
    .map((line) => line.trim())
    .filter(Boolean);

/** @type {(title: string, placeholder: string) => Field} */
const names = (title, placeholder) => ({
  ...prose("route", title, placeholder, 1),
  write: (key, /** @type {string[]} */ value) => ({ [key]: value.join("\n") }),
  read: (key, texts, /** @type {string[] | undefined} */ before) =>
    linesOf(texts[key]).flatMap((line) =>
      // A name may have a comma of its own.
      before?.includes(line) || isInNetwork(line) ? line : linesOf(line.replaceAll(",", "\n")),
    ),
});

/** @param {string} name */
function isInNetwork(name) {
  const { switches = [], links = [], peers = [] } = state.network?.topology ?? {};
  return (
    peers.some((each) => each.name === name) ||
    switches.some((each) => each.domain === name) ||
    [...switches, ...links].some((each) => each.name === name || each.risks.includes(name))
  );
}

/** @param {[string, string]} tag */
const tagLine = ([name, value]) => `${name}=${value.replaceAll("\n", " ")}`;

/**
 * A comma parts two tags if a name and an equals sign follow it, unless the line is among `whole`.
 * @param {string} text
 * @param {{has: (line: string) => boolean}} whole
 */
const tagLinesOf = (text, whole) =>
  linesOf(text).flatMap((line) =>
    whole.has(line) ? line : line.split(/\s*[,;]\s+(?=[^\s,;=]+\s*=)/),
  );

/** @type {Field} */
const TAGS = {
  ...prose("tags", "One on each line, or with commas", "customer=Acme", 3),
  write: (key, /** @type {Api.Service["tags"]} */ tags) => ({
    [key]: Object.entries(tags).map(tagLine).join("\n"),
  }),
  read: (key, texts, /** @type {Api.Service["tags"] | undefined} */ before) => {
    // A line cannot hold every tag exactly, so one that was not touched keeps what it stood for.
    const untouched = new Map(Object.entries(before ?? {}).map((tag) => [tagLine(tag), tag]));
    const tags = tagLinesOf(texts[key], untouched).map((line) => {
      const [name, ...value] = line.split("=");
      return untouched.get(line) ?? [name.trim(), value.join("=").trim()];
    });
    return Object.fromEntries(tags);
  },
};

/** @type {(title: string, which: string) => Field} */
const end = (title, which) => ({
  inputs: (key) => {
    /** @type {(name: string, text: string, width: string, placeholder: string) => HTMLElement} */
    const part = (name, text, width, placeholder) =>
      labelled(
        text,
        width,
        input(`${key}_${name}`, placeholder, { "aria-label": `${text} at the ${which} end` }),
      );
    const vlan = part("vlan", "VLAN", "slim of-two-ends", "all");
    vlan.title = "A number, a set such as 100-199,300, or untagged";
    return [
      [
        "main",
        labelled(title, "wide of-two-ends", input(key, "", { list: "ends", required: true })),
      ],
      ["main", vlan],
      ["main", part("domain", "Domain", "whole with-peers of-two-ends", "Ours, or a peer's")],
      ["ends", h("h3", { class: "whole" }, `The ${which} end`)],
      ["ends", part("inner_vlan", "Inner tag", "slim", "none")],
      ["ends", part("label_in", "Label in", "slim", "")],
      ["ends", part("label_out", "Label out", "slim", "")],
      ["ends", part("next_hop", "Next hop", "whole", "The MAC address of the other router")],
      ["ends", part("remote", "VXLAN device", "wide", "Its IP address")],
      ["ends", part("vni", "VNI", "slim", "")],
    ];
  },
  write: (key, /** @type {Api.Service["a"]} */ value) => {
    const { at, domain, vlan, inner_vlan, pseudowire, vxlan } = endParts(value);
    const parts = [
      ...Object.entries({ domain, vlan, inner_vlan }),
      ...HAND_OFF.map((name) => [name, pseudowire?.[name]]),
      ...VXLAN.map((name) => [name, vxlan?.[name]]),
    ];
    return {
      [key]: at,
      ...Object.fromEntries(parts.map(([name, part]) => [`${key}_${name}`, String(part ?? "")])),
    };
  },
  read: (key, texts) => {
    /** @param {readonly string[]} parts */
    const given = (parts) =>
      parts
        .map((name) => [name, typed(texts[`${key}_${name}`])])
        .filter(([, value]) => value !== undefined);
    const parts = given(["vlan", "inner_vlan"]);
    if (texts[`${key}_domain`]) parts.push(["domain", texts[`${key}_domain`]]);
    for (const [name, fields] of Object.entries({
      pseudowire: given(HAND_OFF),
      vxlan: given(VXLAN),
    }))
      if (fields.length) parts.push([name, Object.fromEntries(fields)]);
    return parts.length ? { at: texts[key], ...Object.fromEntries(parts) } : texts[key];
  },
});

/**
 * "h2 vlan 20", "h2 vlan 20.5" or "h2 untagged". Anything else is JSON, a host or a port.
 * @param {string} line
 * @returns {Api.Service["a"]}
 */
export function endIn(line) {
  if (state.network?.hosts.has(line)) return line;
  const words = /^(.+?)\s+(?:(?:vlan\s+)?(untagged)|vlan\s*(\d+)(?:(?:\.|\s+inner\s*)(\d+))?)$/i;
  const [, at, untagged, vlan, inner] = line.match(words) ?? [];
  const tags = { vlan: untagged ? "untagged" : Number(vlan), inner_vlan: inner && Number(inner) };
  try {
    return JSON.parse(at ? JSON.stringify({ at, ...tags }) : line.startsWith("{") ? line : "");
  } catch {
    return line;
  }
}

/** @type {Field} */
const LAN_ENDS = {
  inputs: (name) => {
    const list = h("textarea", { name, placeholder: "h1\nh2 vlan 20\npe3:9 untagged", rows: 3 });
    return [
      ...flag("main", "A LAN among several ends").inputs("lan"),
      ["main", labelled("Ends, one on each line", "whole of-a-lan", list)],
    ];
  },
  write: (key, /** @type {Api.Service["ends"]} */ ends) => ({
    lan: ends ? "on" : "",
    [key]: (ends ?? []).map(endText).join("\n"),
  }),
  read: (key, texts, /** @type {Api.Service["ends"] | undefined} */ before) => {
    const untouched = new Map((before ?? []).map((end) => [endText(end), end]));
    return linesOf(texts[key]).map((line) => untouched.get(line) ?? endIn(line));
  },
};

/** Of the settings, those that only one kind of service has. */
export const OF_TWO_ENDS = ["a", "z"];
export const OF_A_LAN = ["ends", "mac_limit", "mac_age_s", "flood_mbps"];

/**
 * In the order of the form. The type makes a new setting of the API an error until it is here.
 * @type {Record<Api.Setting, Field>}
 */
export const FIELDS = {
  ends: LAN_ENDS,
  a: end("From", "first"),
  z: end("To", "second"),
  protect: choice("main", "Backup", { none: "None", link: "Link-disjoint", node: "Node-disjoint" }),
  bandwidth_mbps: amount("main", "Bandwidth, Mb/s", "100, or 10G"),
  fast_reroute: flag("main", "Fast reroute: the switches repair a cut"),
  description: prose("main", "Description", "", 1),

  transport: choice("route", "Transport", { dedicated: "Dedicated", shared: "Shared" }),
  protocol: choice("route", "Protocol", { "": "Automatic", ethernet: "Ethernet", ip: "IP" }),
  objective: choice("route", "Minimise", {
    hops: "Hops",
    adaptations: "Adaptations",
    cost: "Cost",
    delay: "Delay",
  }),
  max_delay_ms: amount("route", "Most delay, ms", "any"),
  mtu: amount("route", "MTU, bytes", "1500"),
  via: names("Via", "Switches or links, in order"),
  avoid: names("Avoid", "Switches, links, domains or risks"),
  diverse_from: names("Share no link or risk with", "Services"),
  max_depth: amount("route", "Deepest stack", "any"),
  co_routed: flag("route", "The way back mirrors the way there"),
  confine_tunnels: flag("route", "Each tunnel stays in one domain"),

  priority: amount("policy", "Priority, 0 to 7", "0"),
  revert_after_s: amount("policy", "Revert after, s", "never"),
  pinned: flag("policy", "Pinned: it moves only when asked"),
  enabled: flag("policy", "Enabled", true),

  mac_limit: amount("lan", "Addresses in a switch", "1000"),
  mac_age_s: amount("lan", "Kept for, s", "300"),
  flood_mbps: amount("lan", "Flooding by an end, Mb/s", "any"),

  tags: TAGS,
};

export const SETTINGS = /** @type {Api.Setting[]} */ (Object.keys(FIELDS));

/**
 * @param {Api.Setting} key
 * @param {Api.Service} service
 */
export const textsOf = (key, service) =>
  FIELDS[key].write(key, /** @type {never} */ (service[key]));

/**
 * @param {Api.Setting} key
 * @param {Texts} texts
 * @param {Api.Service | null} before
 */
export const settingIn = (key, texts, before) =>
  FIELDS[key].read(key, texts, /** @type {never} */ (before?.[key]));
