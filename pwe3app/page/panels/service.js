// The chosen service, beneath the map: its state, its buttons, and a tab for each report.

import { outcomeOf, read, request, route, Unreachable } from "../api.js";
import { byId, h, render } from "../dom.js";
import { bandwidth, endsText, number } from "../format.js";
import { Poll } from "../poll.js";
import { state, update, watch } from "../state.js";
import { actionButton, notify, obstacleToWriting } from "./actions.js";
import { PathChoice, picture } from "./paths.js";
import { flowsReport, historyReport, statsReport, traceReport } from "./reports.js";
import { button, closeButton, emptyNote, note, stateMark, tabs } from "./widgets.js";

const TABS = {
  stack: "Stack",
  trace: "Trace",
  stats: "Traffic",
  history: "History",
  flows: "Flows",
};
const POLLED_REPORTS = { stats: statsReport, history: historyReport, flows: flowsReport };
/** Switches refresh their counters about once a second, so a rate needs several readings. */
const READINGS_PER_RATE = 4;

const choice = new PathChoice(show);
let service = null;
let tab = "stack";
/** The open tab's last few `{answer}` or `{error}`, newest first. */
let readings = [];

const servicePoll = new Poll(
  () => read(route`services/${state.service}`, { picture: true }),
  ({ answer, error }) => {
    if (error?.status === 400 || error?.status === 404) {
      notify("degraded", error.message);
      update({ service: null });
    } else if (answer && JSON.stringify(answer) !== JSON.stringify(service)) {
      const isAnother = answer.name !== service?.name;
      service = answer;
      show();
      if (isAnother) byId("service").scrollIntoView({ block: "nearest" });
    }
  },
);

const reportPoll = new Poll(
  async () => ({
    ...(await read(route`services/${state.service}/${tab}`)),
    time: performance.now(),
  }),
  (outcome) => {
    if (outcome.error instanceof Unreachable && readings.length) return;
    readings = [outcome, ...readings].slice(0, READINGS_PER_RATE);
    showBody();
  },
);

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
}

function openTab(chosen) {
  tab = chosen;
  readings = [];
  reportPoll.stop();
  if (isOpen() && tab in POLLED_REPORTS) reportPoll.start();
  if (tab === "trace" && state.canWrite) trace();
  show();
}

/** A trace sends real probes, so it runs when asked and is not polled. */
async function trace() {
  const waiting = readings;
  const outcome = await outcomeOf(request("GET", route`services/${state.service}/trace`));
  if (readings !== waiting) return;
  readings = [outcome];
  showBody();
}

function show() {
  byId("service").hidden = !service;
  if (service?.name === state.service) byId("service").inert = false;
  if (service) showPanel();
  // The map comes last, when it knows how much room the panel has left it.
  if (!state.form)
    update({ routes: service && { subject: service.name, paths: choice.pathsOf(service) } });
}

function showPanel() {
  render(byId("service-head"), [service, state.canWrite], () => head(service));
  render(byId("service-bar"), [service, tab, choice, state.canWrite], () => [
    tabs("tabs", TABS, tab, openTab),
    tab === "stack" && choice.controls(service, service.name),
    tab === "trace" &&
      state.canWrite &&
      button("Trace again", () => openTab("trace"), { class: "quiet" }),
  ]);
  showBody();
}

function showBody() {
  if (!service) return;
  const path = choice.shownIn(service);
  const { answer, error } = readings[0] ?? {};
  // Only the rates depend on when an answer came.
  const content = tab === "stats" ? readings : { ...answer, time: null };
  const data = tab === "stack" ? path : [content, error?.message, state.canWrite];
  render(byId("service-body"), [tab, data], () => {
    if (tab === "stack") return path ? picture(path) : emptyNote("It has no path at present.");
    if (error) return note("down", error.message);
    if (tab === "trace") {
      if (answer) return traceReport(answer);
      return emptyNote(
        state.canWrite ? "Sending probes…" : `${obstacleToWriting()}, so no probes can be sent.`,
      );
    }
    return answer ? POLLED_REPORTS[tab](answer, readings.at(-1).answer) : emptyNote("Loading…");
  });
}

function head(service) {
  const { name } = service;
  const reroute = async () => {
    const moved = await request("POST", route`services/${name}/reroute`);
    const links = (each) => JSON.stringify([each.forward?.links, each.reverse?.links]);
    if (moved.state !== "up")
      return [moved.state, `After the reroute, ${name} is ${moved.state}: ${moved.reason}`];
    return [
      "up",
      links(moved) === links(service)
        ? `The path of ${name} is already the best.`
        : `Rerouted ${name}.`,
    ];
  };
  const remove = async () => {
    servicePoll.stop();
    try {
      await request("DELETE", route`services/${name}`);
      if (state.service === name) update({ service: null });
    } finally {
      if (isOpen()) servicePoll.start();
    }
    return ["up", `Deleted ${name}.`];
  };
  const obstacle = obstacleToWriting();
  return [
    h(
      "div",
      { class: "heading" },
      h("h2", null, name),
      stateMark(service.state),
      h("span", { class: "muted summary" }, [endsText(service), ...wishes(service)].join(" · ")),
      h(
        "div",
        { class: "buttons" },
        button("Edit", () => update({ form: { editing: service } }), {
          disabled: Boolean(obstacle),
          title: obstacle,
        }),
        actionButton("Reroute", reroute, { title: "Move to the best path, without loss" }),
        actionButton("Delete", remove, {
          class: "danger",
          question: [`Delete ${name}?`, "Its traffic stops at once."],
        }),
        closeButton(() => update({ service: null })),
      ),
    ),
    note(service.state, service.reason),
  ];
}

function wishes(service) {
  return [
    service.protocol,
    { hops: "fewest hops", adaptations: "fewest adaptations" }[service.objective] ??
      `least ${service.objective}`,
    service.protect !== "none" && `${service.protect}-protected`,
    service.bandwidth_mbps && bandwidth(service.bandwidth_mbps),
    service.max_delay_ms !== null && `at most ${number(service.max_delay_ms)} ms`,
    `MTU ${service.mtu}`,
    service.max_depth && `at most ${service.max_depth} deep`,
    service.co_routed && "co-routed",
    service.confine_tunnels && "tunnels confined",
    service.avoid.length > 0 && `avoids ${service.avoid.join(", ")}`,
  ].filter(Boolean);
}
