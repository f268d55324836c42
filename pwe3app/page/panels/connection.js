// Keeps the topology current, and says so when the controller stops answering.

import { read } from "../api.js";
import { byId } from "../dom.js";
import { Poll, refreshAll } from "../poll.js";
import { update } from "../state.js";

let lastHeard = null;
let lastTopology = null;

export function startConnection() {
  new Poll(() => Promise.all([read("topology"), read("access")]), show).start();
}

function show({ answer, error }) {
  const wasOut = !byId("outage").hidden;
  byId("outage").hidden = !error;
  byId("connection").className = `state ${error ? "down" : "up"}`;
  byId("connection").textContent = error ? "Offline" : "Live";
  document.body.classList.toggle("stale", Boolean(error));
  if (error) {
    const text = outageText(error);
    if (byId("outage").textContent !== text) byId("outage").textContent = text;
    return update({ canWrite: false });
  }

  const [topology, { role }] = answer;
  const isReadOnly = role === "read-only";
  lastHeard = new Date();
  update({ isReadOnly, canWrite: !isReadOnly });
  if (JSON.stringify(topology) !== lastTopology) {
    lastTopology = JSON.stringify(topology);
    const [switches, hosts, links] = [topology.switches, topology.hosts, topology.links].map(
      byName,
    );
    const cabledPorts = new Set(topology.links.flatMap((link) => link.ends));
    update({ network: { topology, switches, hosts, links, cabledPorts } });
  }
  if (wasOut) refreshAll();
}

const byName = (entries) => new Map(entries.map((entry) => [entry.name, entry]));

function outageText(error) {
  const cause = error.status ? `refuses this page: ${error.message}` : "is not answering";
  const age = lastHeard ? ` What you see is from ${lastHeard.toLocaleTimeString()}.` : "";
  return `The controller ${cause}.${age} Trying again…`;
}
