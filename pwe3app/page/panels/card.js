// The card of the switch, host or link that is chosen on the map.

import { request, route } from "../api.js";
import { byId, h, render } from "../dom.js";
import { bandwidth, condensed, counted, number } from "../format.js";
import { reveal } from "../map/map.js";
import { state, update, watch } from "../state.js";
import { actionButton } from "./actions.js";
import { button, closeButton, facts, note, stateMark } from "./widgets.js";

const MOST_NAMED = 5;

export function startCard() {
  watch(["network", "inspected", "canWrite"], show);
}

function show() {
  const { inspected: name, network } = state;
  const kinds = { switches: switchDetails, hosts: hostDetails, links: linkDetails };
  const kind = Object.keys(kinds).find((each) => network?.[each].has(name));
  const card = byId("card");
  card.hidden = !kind;
  if (!kind) return;

  const subject = network[kind].get(name);
  const links = network.topology.links.filter((link) => link.nodes.includes(name));
  render(card, [subject, links, state.canWrite], () => [
    h(
      "div",
      { class: "heading" },
      h("h2", null, name),
      closeButton(() => update({ inspected: null })),
    ),
    h("div", { class: "body" }, kinds[kind](subject), links.length > 0 && linkList(name, links)),
    kind !== "hosts" &&
      h(
        "div",
        { class: "buttons" },
        button("Services here", () => update({ using: name, form: null })),
        drainButton(subject),
      ),
  ]);
}

function switchDetails(subject) {
  const { connected, drained, mismatches, functions } = subject;
  const lines = condensed(functions).map((text) => h("div", null, text));
  return [
    facts({
      Switch: [
        connected ? stateMark("up", "connected") : stateMark("down", "offline"),
        drained && stateMark("degraded", "drained"),
      ],
      Domain: subject.domain,
      Functions: lines.length ? lines : "none",
      "Label limit": subject.max_labels,
      Dpid: subject.dpid_hex,
      Profile: subject.profile,
      Model: subject.description,
    }),
    mismatches.map((text) => note("degraded", text)),
  ];
}

function hostDetails({ protocols }) {
  return facts({ Host: `speaks ${protocols.join(", ")}` });
}

function linkDetails(link) {
  const { nodes, ends, oneway, capacity_mbps: capacity } = link;
  const [from, to] = ends.map((end, index) => jumpTo(nodes[index], end));
  const load = (reserved, index) =>
    h(
      "div",
      null,
      `${bandwidth(reserved)} from ${nodes[index]}`,
      capacity !== null && h("meter", { value: reserved, max: capacity }),
    );
  const isMetered = capacity !== null || link.reserved_mbps.some(Boolean);
  return [
    facts({
      Link: [stateMark(link.state), link.drained && stateMark("degraded", "drained")],
      Ends: [from, oneway ? " → " : " ↔ ", to],
      Carries: link.protocols?.join(", "),
      Cost: number(link.cost),
      Delay: link.delay_ms > 0 && `${number(link.delay_ms)} ms`,
      MTU: link.mtu,
      Capacity: capacity !== null && bandwidth(capacity),
      Reserved: isMetered && link.reserved_mbps.slice(0, oneway ? 1 : 2).map(load),
    }),
    note("down", link.reason),
  ];
}

function linkList(node, links) {
  const row = (link) => {
    const port = link.ports[link.nodes.indexOf(node)];
    const tone = link.state === "up" && link.drained ? "degraded" : link.state;
    const title = link.drained ? `${link.state}, drained` : link.state;
    const mark = h("span", { class: `state ${tone}`, role: "img", "aria-label": title, title });
    return h(
      "li",
      null,
      mark,
      jumpTo(link.name),
      port !== null && h("span", { class: "muted" }, `port ${port}`),
    );
  };
  return h("ul", { class: "links", "aria-label": "Links" }, links.map(row));
}

function jumpTo(name, label = name) {
  const onclick = () => {
    update({ inspected: name });
    reveal(name);
    byId("card").querySelector("button").focus();
  };
  return button(label, onclick, { class: "text" });
}

function drainButton({ name, drained }) {
  const path = route`drains/${name}`;
  const undrain = async () => {
    await request("DELETE", path);
    return ["up", `Back in service: ${name}.`];
  };
  const drain = async () => {
    const { remaining } = await request("PUT", path);
    if (!remaining.length) return ["up", `Drained ${name}. No service uses it now.`];
    const named =
      remaining.slice(0, MOST_NAMED).join(", ") + (remaining.length > MOST_NAMED ? "…" : ".");
    return [
      "degraded",
      `Drained ${name}, but ${counted(remaining.length, "service")} could not leave: ${named}`,
    ];
  };
  const question = [
    `Drain ${name}?`,
    "Its services move to other paths without loss. Those that have none stay.",
  ];
  return drained
    ? actionButton("Undrain", undrain, { "data-key": "drain" })
    : actionButton("Drain", drain, { "data-key": "drain", question });
}
