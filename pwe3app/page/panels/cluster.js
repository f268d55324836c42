// Which controller leads. With a single controller that has nothing to warn of, it shows nothing.

import { read } from "../api.js";
import { byId, render } from "../dom.js";
import { counted } from "../format.js";
import { Poll } from "../poll.js";
import { state, update } from "../state.js";
import { notify } from "./actions.js";
import { detailsButton, note, stateMark, table } from "./widgets.js";

/** @type {string | null} */
let lastLeader = null;

export function startCluster() {
  const ask = () => /** @type {Promise<Api.Cluster>} */ (read("cluster"));
  new Poll(ask, ({ answer }) => {
    render(byId("cluster"), answer ?? null, () => answer && badge(answer));
    if (answer) follow(answer);
  }).start();
}

/** @param {Api.Cluster} cluster */
function follow({ leader, members, store }) {
  const standbys = members.filter((each) => !each.self).map((each) => each.url);
  if (String(standbys) !== String(state.standbys)) update({ standbys });
  if (store !== "etcd" || !leader) return;
  if (lastLeader && leader !== lastLeader) {
    notify("degraded", `The controller at ${leader} has taken over from ${lastLeader}.`);
  }
  lastLeader = leader;
}

/** @param {Api.Cluster} cluster */
function badge({ role, leader, members, store, warnings }) {
  if (store !== "etcd" && !warnings.length) return null;
  const who =
    role === "leader"
      ? "This controller leads"
      : `Standby · ${leader?.replace(/^\w+:\/\//, "")} leads`;
  const label = [
    leader ? who : "No leader",
    warnings.length > 0 && counted(warnings.length, "warning"),
  ];
  const tone = !leader ? "down" : warnings.length || members.length < 2 ? "degraded" : "";
  const rows = members.map((each) => [
    each.self ? `${each.url} (this one)` : each.url,
    stateMark(each.role === "leader" ? "up" : "pending", each.role),
    each.switches,
    each.version,
  ]);
  return detailsButton(label.filter(Boolean).join(" · "), tone, "Controllers", () => [
    warnings.map((text) => note("degraded", text)),
    members.length === 1 && note("degraded", "There is no standby."),
    table(["Address", "Role", "Switches", "Version"], rows),
  ]);
}
