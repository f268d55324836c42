// The list of services. The controller filters and pages it, so its size does not matter here.

import { read } from "../api.js";
import { byId, h, render } from "../dom.js";
import { endsText, number } from "../format.js";
import { Poll } from "../poll.js";
import { state, update, watch } from "../state.js";
import { button, emptyNote, stateMark } from "./widgets.js";

const PAGE = 100;
const STATES = ["up", "degraded", "down", "pending"];

const list = byId("service-list");
const search = byId("search");
const filter = { state: null, offset: 0 };
let page = null;

const poll = new Poll(
  () =>
    read("services", {
      ...filter,
      q: search.value.trim(),
      using: state.using,
      limit: PAGE,
      brief: true,
    }),
  ({ answer }) => {
    if (!answer) return;
    if (filter.offset && !answer.services.length) return refilter({ offset: 0 });
    page = answer;
    show();
  },
);

export function startList() {
  search.addEventListener("input", () => refilter({ offset: 0 }));
  byId("services").addEventListener("keydown", moveAlong);
  watch(["using"], () => refilter({ offset: 0 }));
  watch(["service"], () => page && show());
  watch(["network"], () => {
    const { switches, links } = state.network;
    if (!switches.has(state.using) && !links.has(state.using)) update({ using: null });
  });
  poll.start();
}

function refilter(changes) {
  Object.assign(filter, changes);
  list.scrollTop = 0;
  poll.start();
}

function show() {
  const { services, counts, total } = page;
  const isEmpty = STATES.every((each) => !counts[each]);
  render(byId("filters"), [counts, filter.state, state.using], () => filterButtons(counts));
  render(list, [services, isEmpty, state.service], () => {
    if (services.length) return services.map(row);
    return h(
      "li",
      null,
      emptyNote(isEmpty ? "No services yet. Start with New service." : "No service matches."),
    );
  });
  render(byId("pager"), [total, filter.offset], () => total > PAGE && pager(total));
}

function filterButtons(counts) {
  const toggle = (name) =>
    h(
      "button",
      {
        class: counts[name] ? `count ${name}` : "count",
        "data-key": name,
        "aria-pressed": String(filter.state === name),
        onclick: () => refilter({ state: filter.state === name ? null : name, offset: 0 }),
      },
      h("b", null, number(counts[name])),
      " ",
      name,
    );
  const clear = { class: "badge using", title: "Show all services again" };
  return [
    STATES.map(toggle),
    state.using && button(`Through ${state.using} ×`, () => update({ using: null }), clear),
  ];
}

function row(service, index, services) {
  const { name, reason } = service;
  const isChosen = name === state.service;
  const isTabStop =
    isChosen || (index === 0 && !services.some((each) => each.name === state.service));
  const attributes = {
    "data-key": name,
    "aria-current": isChosen && "true",
    tabindex: isTabStop ? 0 : -1,
    title: reason,
    onclick: () => update({ service: name }),
  };
  const cells = [h("b", null, name), stateMark(service.state), h("small", null, endsText(service))];
  return h("li", null, h("button", attributes, cells));
}

function pager(total) {
  const { offset } = filter;
  const turn = (label, to) =>
    button(label, () => refilter({ offset: to }), {
      class: "quiet",
      disabled: to < 0 || to >= total,
    });
  const last = Math.min(total, offset + PAGE);
  const range = `${number(offset + 1)}–${number(last)} of ${number(total)}`;
  return [turn("Previous", offset - PAGE), h("span", null, range), turn("Next", offset + PAGE)];
}

/** The arrow keys go from the search box down the list, choosing each service on the way. */
function moveAlong(event) {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  const stops = [search, ...list.querySelectorAll("button")];
  if (!step || !stops.includes(event.target)) return;
  event.preventDefault();
  const next = stops[stops.indexOf(event.target) + step];
  next?.focus();
  next?.click();
}
