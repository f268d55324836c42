// The tabs that only a LAN has, and its forms of the others.

import { request, route } from "../api.js";
import { h } from "../dom.js";
import { endText, number, withPrefix } from "../format.js";
import { actionButton } from "../panels/actions.js";
import { emptyNote, note, stateMark, table } from "../panels/widgets.js";
import { traceReport } from "./reports.js";

const MOST_ADDRESSES_SHOWN = 1000;

/** @param {{end: Api.Service["a"]}} each */
const endCell = ({ end }) => h("bdi", null, endText(end));

/** @param {Api.Path | null | undefined} path */
const way = (path) => path?.steps.map((step) => step.node).join(" › ");

/** @param {Api.Service} lan */
export function sitesReport({ end_states: ends, pairs }) {
  return [
    table(
      ["End", "Switch", "State", "Reason"],
      ends.map((each) => [endCell(each), each.switch, stateMark(each.state), each.reason]),
    ),
    pairs.length > 0 &&
      table(
        ["Between", "State", "Path", "Backup", "Reason"],
        pairs.map((each) => [
          `${each.a} ↔ ${each.z}`,
          stateMark(each.state),
          way(each.forward),
          way(each.backup?.forward),
          each.reason,
        ]),
      ),
  ];
}

/** @param {Api.Addresses} answer */
export function addressesReport({ addresses, switches, mac_limit: limit }) {
  const counts = Object.entries(switches).map(([name, count]) =>
    count === null ? `${name} could not be asked` : `${name} has ${number(count)}`,
  );
  const rows = addresses
    .slice(0, MOST_ADDRESSES_SHOWN)
    .map((each) => [h("code", null, each.mac), endCell(each), each.switch]);
  const hidden = addresses.length - rows.length;
  return [
    h("p", { class: "hint" }, `Of ${number(limit)} in each switch, ${counts.join(", ")}.`),
    rows.length ? table(["Address", "End", "Switch"], rows) : emptyNote("None has been learnt."),
    hidden > 0 && h("p", { class: "hint" }, `${number(hidden)} more are not shown.`),
  ];
}

/** @param {string} name */
export const forgetButton = (name) =>
  actionButton(
    "Forget them",
    async () => {
      await request("DELETE", route`services/${name}/addresses`);
      return ["up", `${name} has forgotten its addresses, and floods until it has them again.`];
    },
    { class: "quiet" },
  );

/**
 * Only the parts that fail are shown hop by hop.
 * @param {Api.Trace} trace
 */
export function lanTraceReport({ ends, pairs, reason }) {
  const parts = [
    ...ends.map((each) => ({ ...each, title: `${endText(each.end)} at ${each.switch}` })),
    ...pairs.map((each) => ({ ...each, title: `${each.a} ↔ ${each.z}` })),
  ];
  if (!parts.length) return note("down", reason);
  const rows = parts.map(({ title, ok, reason: why }) => [
    title,
    ok ? stateMark("up", "as planned") : stateMark("down", why ?? "loses frames"),
  ]);
  const failed = parts.filter((each) => each.forward && !each.ok);
  return [
    table(["Part", "Probes"], rows),
    failed.map((each) => [h("h3", null, each.title), traceReport(each)]),
  ];
}

/**
 * @param {import("./reports.js").Reading} stats
 * @param {import("./reports.js").Reading} earlier
 */
export function endStatsReport(stats, earlier) {
  const seconds = earlier.current && stats.current && (stats.time - earlier.time) / 1000;
  const before = new Map(earlier.ends.map((each) => [endText(each.end), each]));
  /** @type {(end: Api.EndStats, way: "in" | "out") => string[]} */
  const figures = (end, way) => {
    const { packets, bytes } = end[way];
    const more = Math.max(0, bytes - (before.get(endText(end.end))?.[way].bytes ?? bytes));
    const rate = seconds ? withPrefix((8 * more) / seconds, "b/s") : "–";
    return [number(packets), withPrefix(bytes, "B"), rate];
  };
  return [
    !stats.current &&
      note("degraded", "A switch did not answer, so these are the last known counts."),
    table(
      ["End", "Packets in", "Bytes in", "Rate in", "Packets out", "Bytes out", "Rate out"],
      stats.ends.map((each) => [endCell(each), ...figures(each, "in"), ...figures(each, "out")]),
    ),
  ];
}
