// The card of the switch, host or link that is chosen on the map.

import { request, route } from "../api.js";
import { byId, h, render } from "../dom.js";
import { bandwidth, condensed, counted, loadOf, naturally, number, someOf } from "../format.js";
import { reveal } from "../map/map.js";
import { state, update, watch } from "../state.js";
import { actionButton } from "./actions.js";
import { peerDetails } from "./peers.js";
import { button, closeButton, facts, lines, note, stateMark } from "./widgets.js";

/** @import { Notice } from "./actions.js" */

export function startCard() {
  watch(["network", "inspected", "canWrite"], show);
}

function show() {
  const { inspected, network } = state;
  const name = inspected ?? "";
  const [device, host, link] = [
    network?.switches.get(name),
    network?.hosts.get(name),
    network?.links.get(name),
  ];
  const card = byId("card");
  const peer = network?.topology.peers.find((each) => each.name === name);
  const underlay = network?.topology.underlays.find((each) => each.name === name);
  card.hidden = !(device || host || link || peer || underlay);
  if (!network || card.hidden) return;

  const links = network.topology.links.filter((each) => each.nodes.includes(name));
  const element = device?.foreign ? undefined : (device ?? link ?? underlay);
  render(card, [device, link, host, peer, underlay, state.condition, state.canWrite], () => [
    h(
      "div",
      { class: "heading" },
      h("h2", null, name),
      closeButton(() => update({ inspected: null })),
    ),
    h(
      "div",
      { class: "body" },
      device && switchDetails(device),
      host && facts({ Host: `speaks ${host.protocols.join(", ")}` }),
      link && linkDetails(link),
      peer && peerDetails(peer),
      underlay && underlayDetails(underlay),
      links.length > 0 && linkList(name, links),
    ),
    element &&
      h(
        "div",
        { class: "buttons" },
        button("Services here", () => update({ using: name, form: null })),
        drainButton(element),
      ),
  ]);
}

/** @param {Api.Underlay} subject */
function underlayDetails({ wire, members, pairs, drained }) {
  const sound = pairs.filter((each) => each.state === "up" && each.measured_mtu);
  return [
    pairs.map(({ reason }) => reason && note("down", reason)),
    facts({
      Underlay: [wire.toUpperCase(), drained && stateMark("degraded", "drained")],
      Members: lines(Object.entries(members).map((member) => member.join(" at "))),
      "Measured MTU": lines(
        sound.map((each) => `${each.nodes.join(" to ")}: ${each.measured_mtu}`),
      ),
    }),
  ];
}

/** @param {Api.Switch} subject */
function switchDetails(subject) {
  const { connected, drained, mismatches, functions } = subject;
  if (subject.foreign) {
    const explanation =
      "Only its domain's summary is known. The controller installs nothing there.";
    return [
      facts({ Switch: "a foreign border", Domain: subject.domain }),
      note("pending", explanation),
    ];
  }
  return [
    subject.ends_down.map((port) => note("down", `port ${port}, where a service ends, is down`)),
    mismatches.map((text) => note("degraded", text)),
    facts({
      Switch: [
        connected ? stateMark("up", "connected") : stateMark("down", "offline"),
        drained && stateMark("degraded", "drained"),
      ],
      Domain: subject.domain,
      Risks: risksOf(subject),
      Functions: lines(condensed(functions)) || "none",
      "Label limit": subject.max_labels,
      Dpid: subject.dpid_hex,
      Profile: subject.profile,
      Model: subject.description,
    }),
    connected && testResults(subject.tests),
  ];
}

/** @param {Api.Switch["tests"]} tests */
function testResults(tests) {
  if (!tests)
    return note("pending", "It answered no test frame, so it is taken at the file's word.");
  /** @type {[tone: Api.State, verdict: string, abilities: string[]][]} */
  const outcomes = [
    ["down", "failed", tests.failed],
    ["degraded", "worked round", tests.worked_round],
    ["up", "passed", tests.passed],
  ];
  const found = outcomes.filter(([, , abilities]) => abilities.length);
  const tally = found.map(([, verdict, abilities]) => `${abilities.length} ${verdict}`);
  return h(
    "details",
    { class: "tests" },
    h("summary", null, `Test frames: ${tally.join(", ")}`),
    found.map(([tone, verdict, abilities]) => [
      h("h3", null, stateMark(tone, verdict)),
      lines(abilities),
    ]),
  );
}

/**
 * Each risk, with what else would fail with it.
 * @param {Api.Switch | Api.Link} element
 */
function risksOf({ name, risks }) {
  const { switches = [], links = [] } = state.network?.topology ?? {};
  const rows = risks.map((risk) => {
    const others = [...switches, ...links].filter(
      (each) => each.name !== name && each.risks.includes(risk),
    );
    return h(
      "div",
      null,
      risk,
      others.map((each, index) => [index ? ", " : ", shared with ", jumpTo(each.name)]),
    );
  });
  return rows.length > 0 && rows;
}

/** @param {Api.Link} link */
function linkDetails(link) {
  const { nodes, ends, oneway, capacity_mbps: capacity } = link;
  const [from, to] = ends.map((end, index) => jumpTo(nodes[index], end));
  /** @param {(number | null)[]} amounts */
  const eachWay = (amounts) =>
    amounts.slice(0, oneway ? 1 : 2).map(
      (mbps, index) =>
        mbps !== null &&
        h(
          "div",
          null,
          `${bandwidth(mbps)} from ${nodes[index]}`,
          capacity !== null &&
            h("meter", {
              value: mbps,
              max: capacity,
              low: 0.5 * capacity,
              high: 0.8 * capacity,
              optimum: 0,
            }),
        ),
    );
  const isMetered = capacity !== null || link.reserved_mbps.some(Boolean);
  const load = loadOf(link);
  return [
    note("down", link.reason),
    facts({
      Link: [stateMark(link.state), link.drained && stateMark("degraded", "drained")],
      Ends: [from, oneway ? " → " : " ↔ ", to],
      Carries: link.protocols?.join(", "),
      Risks: risksOf(link),
      Cost: number(link.cost),
      Delay: link.delay_ms > 0 && `${number(link.delay_ms)} ms`,
      MTU: link.mtu,
      "Measured MTU": link.measured_mtu,
      Probes: !link.probe && "off: it is judged by its ports",
      VLANs: link.vlans,
      Labels: link.labels,
      Capacity: capacity !== null && bandwidth(capacity),
      Load: load !== null && `${Math.round(100 * load)}%`,
      Traffic: link.load_mbps && eachWay(link.load_mbps),
      Reserved: isMetered && eachWay(link.reserved_mbps),
    }),
  ];
}

/**
 * @param {string} node
 * @param {Api.Link[]} links
 */
function linkList(node, links) {
  /** @param {Api.Link} link */
  const row = (link) => {
    const port = link.ports[link.nodes.indexOf(node)];
    const portName = state.network?.switches.get(node)?.port_names[String(port)];
    const tone = link.state === "up" && link.drained ? "degraded" : link.state;
    const title = link.drained ? `${link.state}, drained` : link.state;
    const mark = h("span", { class: `state ${tone}`, role: "img", "aria-label": title, title });
    return h(
      "li",
      null,
      mark,
      jumpTo(link.name),
      port !== null &&
        h(
          "span",
          { class: "muted" },
          `port ${port}`,
          portName && [" · ", h("bdi", null, portName)],
        ),
    );
  };
  return h("ul", { class: "links", "aria-label": "Links" }, links.map(row));
}

/** @param {string} name */
function jumpTo(name, label = name) {
  const onclick = () => {
    update({ inspected: name });
    reveal(name);
    byId("card").querySelector("button")?.focus();
  };
  return button(label, onclick, { class: "text" });
}

/** @param {Api.Switch | Api.Link | Api.Underlay} element */
function drainButton({ name, drained }) {
  const path = route`drains/${name}`;
  /** @returns {Promise<Notice>} */
  const undrain = async () => {
    await request("DELETE", path);
    return ["up", `Back in service: ${name}.`];
  };
  /** @returns {Promise<Notice>} */
  const drain = async () => {
    /** @type {Api.Drain} */
    const { remaining } = await request("PUT", path);
    if (!remaining.length) return ["up", `Drained ${name}. No service uses it now.`];
    const stayed = `${counted(remaining.length, "service")} could not leave: ${someOf(remaining)}`;
    return ["degraded", `Drained ${name}, but ${stayed}.`];
  };
  if (drained) return actionButton("Undrain", undrain, { "data-key": "drain" });
  const consequence = async () => {
    /** @type {Api.Drain} */
    const effects = await request("PUT", path, { query: { dry_run: true } });
    /** @type {(names: string[], fate: string) => string | false} */
    const said = (names, fate) =>
      names.length > 0 &&
      `${counted(names.length, "service")} would ${fate}: ${names.toSorted(naturally).join(", ")}.`;
    const pinned = new Set(effects.pinned);
    const fates = [
      said(effects.moved, "move without loss"),
      said(effects.new_backup, "get a new backup"),
      said(effects.without_backup, "be left without a backup"),
      said(effects.without_path, "be left without a path"),
      said(effects.pinned, "stay, being pinned"),
      said(
        effects.remaining.filter((each) => !pinned.has(each)),
        "stay, having no other way",
      ),
    ];
    return fates.filter(Boolean).join("\n") || "No service uses it.";
  };
  return actionButton("Drain", drain, { "data-key": "drain" }, [`Drain ${name}?`, consequence]);
}
