// Which controller leads. With a single controller that has nothing to warn of, it shows nothing.

import { read } from "../api.js";
import { byId, render } from "../dom.js";
import { counted } from "../format.js";
import { Poll } from "../poll.js";
import { detailsButton, note, stateMark, table } from "./widgets.js";

export function startCluster() {
  const ask = () => /** @type {Promise<Api.Cluster>} */ (read("cluster"));
  new Poll(ask, ({ answer }) =>
    render(byId("cluster"), answer ?? null, () => answer && badge(answer)),
  ).start();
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
