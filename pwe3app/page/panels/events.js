// The journal as a table: the feed beneath the map, and the history of one service.

import { read } from "../api.js";
import { byId, h, render } from "../dom.js";
import { counted, differences, naturally, number } from "../format.js";
import { reveal } from "../map/map.js";
import { Poll } from "../poll.js";
import { state, update, watch } from "../state.js";
import { button, emptyNote, stateMark, table } from "./widgets.js";

const MOST_EVENTS = 1000;
const MOST_ROWS = 100;
const MOST_NAMED = 100;
/** Alike events are one row, unless such a pause comes between them. */
const BURST_MS = 3000;

/** @type {Record<Api.Event["kind"], [tone: Api.State, words: string]>} */
const KINDS = {
  mac_limit_reached: ["degraded", "reached its limit of addresses"],
  created: ["pending", "created"],
  changed: ["pending", "changed"],
  deleted: ["pending", "deleted"],
  rerouted: ["pending", "rerouted"],
  moved: ["pending", "moved"],
  failed_over: ["degraded", "took the backup"],
  new_backup: ["pending", "new backup"],
  new_detours: ["pending", "new detours"],
  new_reason: ["pending", "new reason"],
  link_up: ["up", "link up"],
  link_down: ["down", "link down"],
  switch_up: ["up", "switch connected"],
  switch_down: ["down", "switch offline"],
  drained: ["degraded", "drained"],
  undrained: ["up", "undrained"],
  reloaded: ["pending", "file reloaded"],
  took_over: ["degraded", "takeover"],
  state_restored: ["degraded", "state restored"],
  state_lost: ["down", "state lost"],
  up: ["up", "up"],
  degraded: ["degraded", "degraded"],
  down: ["down", "down"],
  pending: ["pending", "pending"],
  disabled: ["disabled", "disabled"],
};

const feed = byId("feed", HTMLDetailsElement);
/** @type {Api.Event[]} */
let events = [];
let cursor = 0;
/** The first ids of the rows whose names are unfolded. */
const unfolded = new Set();

export function startFeed() {
  const poll = new Poll(
    () => /** @type {Promise<Api.Events>} */ (read("events", { after: cursor, last: MOST_EVENTS })),
    ({ answer }) => {
      // The next to answer may be a controller with another journal, so all is read again.
      if (!answer) return (cursor = 0);
      events = [...(cursor ? events : []), ...answer.events].slice(-MOST_EVENTS);
      cursor = answer.next;
      update({ lastEvent: cursor });
      return show();
    },
  );
  watch(["service", "form"], () => (feed.hidden = Boolean(state.service || state.form)));
  poll.start();
}

function show() {
  render(byId("feed-body"), [events[0]?.id, events.at(-1), [...unfolded]], () =>
    eventTable(events, true),
  );
}

/**
 * @param {Api.Event[]} oldestFirst
 * @param {boolean} withSubjects
 */
export function eventTable(oldestFirst, withSubjects) {
  if (!oldestFirst.length) return emptyNote("Nothing has happened yet.");
  const groups = withSubjects ? bursts(oldestFirst) : oldestFirst.map((event) => [event]);
  // The oldest events that were fetched may be the tail of a larger burst.
  const cutOff =
    oldestFirst.length === MOST_EVENTS ? Date.parse(oldestFirst[0].time) + BURST_MS : 0;
  const rows = groups.slice(-MOST_ROWS).map((group) => {
    const [first] = group;
    return [
      moment(first.time),
      stateMark(...KINDS[first.kind]),
      ...(withSubjects ? [subjects(group, Date.parse(first.time) < cutOff)] : []),
      group.length > 1 ? commonReason(group) : details(first),
      first.actor,
    ];
  });
  const titles = ["When", "What", ...(withSubjects ? ["Which"] : []), "Why", "Who"];
  return h("div", { class: "events" }, table(titles, rows.reverse()));
}

/**
 * One cut that takes down a hundred services is one row.
 * @param {Api.Event[]} oldestFirst
 */
function bursts(oldestFirst) {
  /** @type {Api.Event[][]} */
  const groups = [];
  /** @type {Map<string, {group: Api.Event[], place: number, time: number}>} */
  const latest = new Map();
  /** @type {Map<string, number>} */
  const lastPlaces = new Map();
  // A service that stays as it is for another reason is news only in its own history.
  for (const event of oldestFirst.filter((each) => each.kind !== "new_reason")) {
    const { kind, actor, service, link, switch: switchName } = event;
    const key = JSON.stringify([kind, actor, nounFor(event)]);
    const subject = JSON.stringify([service, link, switchName]);
    const time = Date.parse(event.time);
    let open = latest.get(key);
    // The rows keep the order of each subject's events, so that its top row is its last word.
    if (!open || time - open.time > BURST_MS || open.place <= (lastPlaces.get(subject) ?? -1)) {
      open = { group: [], place: groups.length, time };
      groups.push(open.group);
      latest.set(key, open);
    }
    open.group.push(event);
    open.time = time;
    lastPlaces.set(subject, open.place);
  }
  return groups;
}

/** @param {Api.Event} event */
const nounFor = ({ service, link }) => (service ? "services" : link ? "links" : "switches");

/** @param {Api.Event} event */
const nameIn = (event) => event.service ?? event.link ?? event.switch ?? "";

/**
 * @param {Api.Event[]} group
 * @param {boolean} mayBeMore
 */
function subjects(group, mayBeMore) {
  const [first] = group;
  if (group.length === 1) return nameIn(first) && jumpTo(first);
  const isUnfolded = unfolded.has(first.id);
  const toggle = () => {
    if (!unfolded.delete(first.id)) unfolded.add(first.id);
    show();
  };
  const label = `${number(group.length)}${mayBeMore ? "+" : ""} ${nounFor(first)}`;
  const attributes = { class: "text", "data-key": first.id, "aria-expanded": String(isUnfolded) };
  const named = isUnfolded && group.toSorted((a, b) => naturally(nameIn(a), nameIn(b)));
  return [
    button(label, toggle, attributes),
    named &&
      h(
        "div",
        { class: "names" },
        named.slice(0, MOST_NAMED).map(jumpTo),
        named.length > MOST_NAMED && "…",
      ),
  ];
}

/** @param {Api.Event} event */
function jumpTo(event) {
  const name = nameIn(event);
  const go = () => {
    update(event.service ? { service: name } : { inspected: name });
    if (!event.service) reveal(name);
  };
  return button(name, go, { class: "text", "data-key": `${event.id} ${name}` });
}

/** @param {Api.Event[]} group */
function commonReason(group) {
  const byReason = [...Map.groupBy(group, (event) => event.reason)];
  const [[reason], ...others] = byReason.sort(([, a], [, b]) => b.length - a.length);
  const more = `and ${counted(others.length, "other reason")}`;
  return [reason, reason && others.length > 0 && [" ", h("span", { class: "muted" }, `(${more})`)]];
}

/** @param {Api.Event} event */
function details({ kind, reason, before, after }) {
  const changes =
    kind === "changed" && before && after ? differences(before, after, Object.keys(after)) : [];
  const path = Array.isArray(after?.path) && `now over ${after.path.join(", ")}`;
  return [reason, ...changes, path].filter(Boolean).join("; ");
}

/** @param {string} time */
function moment(time) {
  const date = new Date(time);
  const isToday = date.toDateString() === new Date().toDateString();
  const text = isToday ? date.toLocaleTimeString() : date.toLocaleString();
  return h("time", { datetime: time, title: date.toString() }, text);
}
