// The chosen service, beneath the map: its state, its buttons, and a tab for each report.

import { correctChoice } from "../address.js";
import { outcomeOf, read, request, route, Unreachable } from "../api.js";
import { byId, h, render } from "../dom.js";
import { notify, obstacleToWriting } from "../panels/actions.js";
import { eventTable } from "../panels/events.js";
import { button, emptyNote, note, tabs } from "../panels/widgets.js";
import { Poll } from "../poll.js";
import { state, update, watch } from "../state.js";
import { detoursReport } from "./detours.js";
import { head } from "./head.js";
import {
  addressesReport,
  endStatsReport,
  forgetButton,
  lanTraceReport,
  sitesReport,
} from "./lan.js";
import { PathChoice, picture } from "./paths.js";
import { flowsReport, statsReport, traceReport } from "./reports.js";
import { readTransport, transportReport } from "./transport.js";

/** @typedef {keyof typeof TABS} Tab */

const TABS = {
  stack: "Stack",
  sites: "Sites",
  addresses: "Addresses",
  detours: "Detours",
  transport: "Transport",
  trace: "Trace",
  stats: "Traffic",
  history: "History",
  flows: "Flows",
};
const POLLED_TABS = ["stats", "addresses", "history", "flows", "transport"];
/** Switches refresh their counters about once a second, so a rate needs several readings. */
const READINGS_PER_RATE = 4;

/** @type {PathChoice} */
const choice = new PathChoice(show, () => servicePoll.start());
/** @type {Api.Service | null} */
let service = null;
/** @type {Tab} */
let tab = "stack";
/**
 * The open tab's last few outcomes, newest first. Each tab has its own kind of answer.
 * @type {import("../api.js").Outcome<any>[]}
 */
let readings = [];
/** When the open trace began, and how the service and the network were then. */
let traced = { at: "", basis: "" };

const servicePoll = new Poll(
  () => read(address(), { picture: true, pair: choice.pair }),
  ({ answer, error }) => {
    if (error?.status === 400 || error?.status === 404) {
      notify("degraded", error.message);
      correctChoice(null);
    } else if (error && service?.name !== state.service) {
      showAbsence(`${state.service} cannot be shown yet: ${error.message}`);
    } else if (answer && answer.name !== state.service) {
      correctChoice(answer.name); // The controller spells accents in one way.
    } else if (answer && JSON.stringify(answer) !== JSON.stringify(service)) {
      const isAnother = answer.name !== service?.name;
      service = answer;
      show();
      if (isAnother && tab === "transport") reportPoll.start();
      if (isAnother) byId("service").scrollIntoView({ block: "nearest" });
    }
  },
);

const reportPoll = new Poll(
  async () => {
    if (tab === "transport") return service?.transport_id && readTransport(service.transport_id);
    if (tab === "history")
      return { events: (await read("events", { service: state.service, last: 100 })).events };
    return { ...(await read(`${address()}/${tab}`)), time: performance.now() };
  },
  (outcome) => {
    if (outcome.error instanceof Unreachable && readings.length) return;
    readings = [outcome, ...readings].slice(0, READINGS_PER_RATE);
    showBody();
  },
);

const address = () => route`services/${state.service ?? ""}`;

const isOpen = () => state.service !== null && !state.form;

export function startService() {
  watch(["service", "form"], () => {
    servicePoll.stop();
    if (isOpen()) servicePoll.start();
    // The last service stays up until the next arrives, so that the map does not jump in between.
    else service = null;
    byId("service").inert = isOpen();
    openTab(tab === "trace" ? "stack" : tab);
  });
  watch(["canWrite"], show);
  watch(["condition"], showBody);
}

/** @param {Tab} chosen */
function openTab(chosen) {
  tab = chosen;
  readings = [];
  reportPoll.stop();
  if (isOpen() && POLLED_TABS.includes(tab)) reportPoll.start();
  if (tab === "trace" && state.canWrite) trace();
  show();
}

const basisOfTrace = () => JSON.stringify([state.condition, state.canWrite, service]);

function ageOfTrace() {
  if (traced.basis === basisOfTrace()) return h("p", { class: "hint" }, `Traced at ${traced.at}.`);
  return note("degraded", `This trace is from ${traced.at}, and things have changed since.`);
}

/** A trace sends real probes, so it runs when asked and is not polled. */
async function trace() {
  const waiting = readings;
  traced = { at: new Date().toLocaleTimeString(), basis: basisOfTrace() };
  const outcome = await outcomeOf(request("GET", `${address()}/trace`));
  if (readings !== waiting) return;
  readings = [outcome];
  showBody();
}

/**
 * In place of the service before, which would pass for the chosen one.
 * @param {string} text
 */
function showAbsence(text) {
  service = null;
  show();
  Object.assign(byId("service"), { hidden: false, inert: false });
  render(byId("service-head"), text, () => note("down", `The service ${text}`));
  for (const part of ["service-bar", "service-body"]) render(byId(part), null, () => null);
}

function show() {
  byId("service").hidden = !service;
  if (service?.name === state.service) byId("service").inert = false;
  if (service) showPanel(service);
  // The map comes last, when it knows how much room the panel has left it.
  if (!state.form)
    update({ routes: service && { subject: service.name, paths: choice.routesOf(service) } });
}

/** @param {Api.Service} service */
function showPanel(service) {
  const lacked = [!service.fast_reroute && "detours", !service.transport_id && "transport"];
  if (!service.ends) lacked.push("sites", "addresses");
  const offered = Object.entries(TABS).filter(([key]) => !lacked.includes(key));
  if (lacked.includes(tab)) {
    tab = "stack";
    reportPoll.stop();
  }
  render(byId("service-head"), [service, state.canWrite], () =>
    head(service, () => remove(service)),
  );
  render(byId("service-bar"), [service, tab, choice, state.canWrite], () => [
    tabs("tabs", Object.fromEntries(offered), tab, openTab),
    (tab === "stack" || tab === "detours") && choice.controls(service, service.name),
    tab === "addresses" && state.canWrite && forgetButton(service.name),
    tab === "trace" &&
      state.canWrite &&
      button("Trace again", () => openTab("trace"), { class: "quiet" }),
  ]);
  showBody();
}

function showBody() {
  if (!service) return;
  const shown = service;
  const detours = choice.placed(shown)?.detours ?? [];
  if (tab === "detours")
    return render(byId("service-body"), [tab, detours], () => detoursReport({ ...shown, detours }));
  if (tab === "sites") return render(byId("service-body"), [tab, shown], () => sitesReport(shown));
  const path = choice.shownIn(service);
  const { answer, error } = readings[0] ?? {};
  // Only the rates depend on when an answer came.
  const content = tab === "stats" ? readings : { ...answer, time: null };
  const isOld = tab === "trace" && traced.basis !== basisOfTrace();
  const data = tab === "stack" ? path : [content, error?.message, state.canWrite, isOld];
  render(byId("service-body"), [tab, data], () => {
    if (tab === "stack" && shown.pairs?.length === 0)
      return emptyNote("All its ends are on one switch, so it needs no path.");
    if (tab === "stack") return path ? picture(path) : emptyNote("It has no path at present.");
    if (error) return note("down", error.message);
    if (tab === "trace") {
      if (answer) return [ageOfTrace(), (answer.ends ? lanTraceReport : traceReport)(answer)];
      return emptyNote(
        state.canWrite ? "Sending probes…" : `${obstacleToWriting()}, so no probes can be sent.`,
      );
    }
    if (!answer) return emptyNote("Loading…");
    if (tab === "transport") return transportReport(answer);
    if (tab === "addresses") return addressesReport(answer);
    if (tab === "stats")
      return (answer.ends ? endStatsReport : statsReport)(
        answer,
        readings.at(-1)?.answer ?? answer,
      );
    return tab === "history" ? eventTable(answer.events, false) : flowsReport(answer);
  });
}

/**
 * @param {Api.Service} deleted
 * @returns {Promise<import("../panels/actions.js").Notice>}
 */
async function remove({ name, etag }) {
  servicePoll.stop();
  try {
    await request("DELETE", route`services/${name}`, { headers: { "If-Match": etag } });
    if (state.service === name) update({ service: null });
  } finally {
    if (isOpen()) servicePoll.start();
  }
  return ["up", `Deleted ${name}.`];
}
