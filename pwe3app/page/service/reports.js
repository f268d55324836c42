// What the controller can tell of a service, each as the content of a tab.

import { h } from "../dom.js";
import { number, sentence, withPrefix } from "../format.js";
import { emptyNote, note, stateMark, table } from "../panels/widgets.js";
import { DIRECTIONS } from "./paths.js";

/** @typedef {typeof DIRECTIONS[number]} Direction */
/** @typedef {Api.Stats & {time: number}} Reading */

/** @param {Pick<Api.Trace, "forward" | "reverse" | "reason">} trace */
export function traceReport(trace) {
  if (!trace.forward) return note("down", trace.reason);
  /** @param {Direction} direction */
  const column = (direction) => {
    const traced = trace[direction];
    if (!traced) return null;
    const { ok, stopped_at: stoppedAt, reason, hops, frames } = traced;
    const verdict = ok
      ? stateMark("up", "as planned")
      : stateMark("down", stoppedAt ? `stops at ${stoppedAt}` : "loses frames");
    const kinds = Object.entries(frames).map(([kind, came]) =>
      stateMark(came ? "up" : "down", `${kind} ${came ? "arrives" : "is lost"}`),
    );
    return h(
      "section",
      null,
      h("h3", null, sentence(direction), verdict),
      h("p", { class: "frames" }, kinds),
      note("down", reason),
      table(["Switch", "Planned on arrival", "Probe"], hops.map(tracedHop)),
    );
  };
  return h("div", { class: "columns" }, DIRECTIONS.map(column));
}

/** @param {Api.TracedHop} hop */
function tracedHop({ switch: name, expected, seen, clears_tags: clearsTags }) {
  /** @param {string[]} list */
  const headers = (list) =>
    list.length
      ? h("code", null, list.join(", "))
      : h("span", { class: "muted" }, "the client's frame");
  let outcome = stateMark("pending", "not seen");
  if (seen)
    outcome =
      String(seen) === String(expected)
        ? stateMark("up", "seen")
        : stateMark("down", headers(seen));
  const remark = clearsTags && h("small", null, " (its tags are taken off to reach the label)");
  return [name, [headers(expected), remark], outcome];
}

/**
 * `earlier` is the reading before, for the rates. Each has the time at which it came.
 * @param {Reading} stats
 * @param {Reading} earlier
 */
export function statsReport(stats, earlier) {
  const seconds = earlier.current && stats.current && (stats.time - earlier.time) / 1000;
  /** @param {Direction} direction */
  const column = (direction) => {
    const { packets, bytes } = stats[direction];
    /** @type {(key: keyof Api.Traffic, factor: number, unit: string) => string} */
    const rate = (key, factor, unit) =>
      seconds
        ? withPrefix(
            (factor * Math.max(0, stats[direction][key] - earlier[direction][key])) / seconds,
            unit,
          )
        : "–";
    /** @type {(label: string, value: string) => Element} */
    const figure = (label, value) => h("div", null, h("b", null, value), h("small", null, label));
    return h(
      "section",
      null,
      h("h3", null, sentence(direction)),
      h(
        "div",
        { class: "figures" },
        figure("packets", number(packets)),
        figure("in all", withPrefix(bytes, "B")),
        figure("packet rate", rate("packets", 1, "pps")),
        figure("bit rate", rate("bytes", 8, "b/s")),
      ),
    );
  };
  return [
    !stats.current &&
      note("degraded", "A switch did not answer, so these are the last known counts."),
    h("div", { class: "columns" }, DIRECTIONS.map(column)),
  ];
}

/** @param {{role: string, direction: string}} rule */
const way = ({ role, direction }) => (role === "active" ? direction : `${direction}, ${role}`);

/** @param {Api.Flows} answer */
export function flowsReport({ flows, groups }) {
  if (!flows.length) return emptyNote("It has no rules, because it has no path.");
  /** @param {string | string[]} value */
  const code = (value) => h("code", null, [value].flat().join(", "));
  /** @param {Api.Flow} flow */
  const row = (flow) => [
    flow.switch,
    way(flow),
    flow.table,
    flow.priority,
    code(flow.match),
    code(flow.actions),
  ];
  const buckets = groups.flatMap((group) =>
    group.buckets.map((each) => [
      group.switch,
      way(group),
      code(String(group.id)),
      each.watch_port,
      code(each.actions),
    ]),
  );
  return [
    table(["Switch", "Way", "Table", "Priority", "Match", "Actions"], flows.map(row)),
    buckets.length > 0 &&
      table(["Switch", "Way", "Failover group", "If this port is live", "Actions"], buckets),
  ];
}
