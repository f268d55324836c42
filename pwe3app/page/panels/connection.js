// Keeps the topology current, and says so when the controller stops answering.

import { read } from "../api.js";
import { byId, h, render } from "../dom.js";
import { openDraftText } from "../form/draft.js";
import { Poll, refreshAll } from "../poll.js";
import { state, update } from "../state.js";

/** @typedef {[Api.Topology, Api.Access]} Answers */

const TRAFFIC = ["load_mbps", "utilization"];

let lastHeard = "";
let lastTopology = "";

export function startConnection() {
  new Poll(() => Promise.all([read("topology"), read("access")]), show).start();
}

/** @param {import("../api.js").Outcome<Answers>} outcome */
function show({ answer, error }) {
  const wasOut = !byId("outage").hidden;
  byId("outage").hidden = !error;
  byId("connection").className = `state ${error ? "down" : "up"}`;
  byId("connection").textContent = error ? "Offline" : "Live";
  document.body.classList.toggle("stale", Boolean(error));
  if (error) {
    const [text, others] = [outageText(error), error.status ? [] : state.standbys];
    render(byId("outage"), [text, others], () => [text, others.map(linkToStandby)]);
    return update({ canWrite: false });
  }

  const [topology, { role }] = answer;
  const isReadOnly = role === "read-only";
  lastHeard = new Date().toLocaleTimeString();
  update({ isReadOnly, canWrite: !isReadOnly });
  if (JSON.stringify(topology) !== lastTopology) {
    lastTopology = JSON.stringify(topology);
    const condition = JSON.stringify(topology, (key, value) =>
      TRAFFIC.includes(key) ? null : value,
    );
    update({ network: indexed(topology), condition });
  }
  if (wasOut) refreshAll();
}

/**
 * The link takes the chosen service and an open form along, since each address has its own storage.
 * @param {string} url
 * @param {number} index
 */
function linkToStandby(url, index) {
  const aim = () => {
    const carried = Object.entries({ service: state.service, draft: openDraftText() });
    const given = carried.flatMap(([key, value]) => (value ? [[key, value]] : []));
    link.href = `${url}/#${new URLSearchParams(given)}`;
  };
  const link = h("a", { href: url, onfocus: aim, onpointerdown: aim }, url);
  return [index ? " or " : " Or go on at its standby, ", /^https?:/.test(url) ? link : url];
}

/** @param {Api.Topology} topology */
function indexed(topology) {
  /** @type {<T extends {name: string}>(entries: T[]) => Map<string, T>} */
  const byName = (entries) => new Map(entries.map((entry) => [entry.name, entry]));
  return {
    topology,
    switches: byName(topology.switches),
    hosts: byName(topology.hosts),
    links: byName(topology.links),
    cabledPorts: new Set(topology.links.flatMap((link) => link.ends)),
  };
}

/** @param {Error & {status: number}} error */
function outageText(error) {
  const refusal = error.status === 503 ? "cannot answer just now" : "refuses this page";
  const cause = error.status ? `${refusal}: ${error.message}` : "is not answering";
  const age = lastHeard ? ` What you see is from ${lastHeard}.` : "";
  return `The controller ${cause}.${age} Trying again…`;
}
