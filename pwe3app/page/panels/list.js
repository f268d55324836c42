// The list of services. The controller filters and pages it, so its size does not matter here.

import { read } from "../api.js";
import { byId, h, render } from "../dom.js";
import { counted, number } from "../format.js";
import { Poll } from "../poll.js";
import { transportsButton } from "../service/transport.js";
import { state, update, watch } from "../state.js";
import { button, emptyNote, endsOf, stateMark } from "./widgets.js";

const PAGE = 100;
/** @type {Api.State[]} */
const STATES = ["up", "degraded", "down", "pending", "disabled"];

const list = byId("service-list");
const search = byId("search", HTMLInputElement);
/** @type {{state: Api.State | null, offset: number}} */
const filter = { state: null, offset: 0 };
/** @type {Api.ServiceList | null} */
let page = null;

// It goes on in a hidden tab, because the tab's title counts the services that are down.
const poll = new Poll(
  () => {
    const { using, riding: transport_id } = state;
    const query = { ...filter, search: search.value.trim(), using, transport_id };
    const shape = { order: "natural", limit: PAGE, brief: true, as_typed: true };
    return /** @type {Promise<Api.ServiceList>} */ (read("services", { ...query, ...shape }));
  },
  ({ answer }) => {
    if (!answer) return page && update({ servicesDown: "?" });
    if (filter.offset && !answer.services.length) return refilter({ offset: 0 });
    page = answer;
    update({ servicesDown: answer.counts.down });
    show();
  },
  { inBackground: true },
);

export function startList() {
  search.addEventListener("input", () => refilter({ offset: 0 }));
  byId("services").addEventListener("keydown", moveAlong);
  watch(["using", "riding"], () => refilter({ offset: 0 }));
  watch(["service"], show);
  watch(["network"], () => {
    const { network, using } = state;
    const isUnderlay = network?.topology.underlays.some((each) => each.name === using);
    if (using && !isUnderlay && !network?.switches.has(using) && !network?.links.has(using))
      update({ using: null });
  });
  poll.start();
}

/** @param {string} text */
export function searchFor(text) {
  search.value = text;
  search.scrollIntoView({ block: "nearest" });
  refilter({ state: null, offset: 0 });
}

/** @param {Partial<typeof filter>} changes */
function refilter(changes) {
  Object.assign(filter, changes);
  list.scrollTop = 0;
  poll.start();
}

function show() {
  if (!page) return;
  const { services, counts, total, transports = 0 } = page;
  const isEmpty = STATES.every((each) => !counts[each]);
  render(byId("filters"), [counts, filter.state, state.using, state.riding, transports], () => [
    filterButtons(counts),
    state.riding
      ? button(`Riding ${state.riding} ×`, () => update({ riding: null }), { class: "badge using" })
      : transports > 0 && h("div", { class: "using" }, transportsButton(transports)),
  ]);
  render(list, [services, isEmpty, state.service], () => {
    if (services.length) return services.map(row);
    const text = isEmpty ? "No services yet. Start with New service." : "No service matches.";
    return h("li", null, emptyNote(text));
  });
  render(byId("pager"), [total, filter.offset], () => total > PAGE && pager(total));
}

/** @param {Api.ServiceList["counts"]} counts */
function filterButtons(counts) {
  const toggles = STATES.filter((name) => name in counts || name === filter.state).map((name) =>
    h(
      "button",
      {
        class: counts[name] ? `count ${name}` : "count",
        "data-key": name,
        "aria-pressed": String(filter.state === name),
        onclick: () => refilter({ state: filter.state === name ? null : name, offset: 0 }),
      },
      h("b", null, number(counts[name] ?? 0)),
      " ",
      name,
    ),
  );
  const clear = { class: "badge using", title: "Show all services again" };
  return [
    toggles,
    state.using && button(`Through ${state.using} ×`, () => update({ using: null }), clear),
  ];
}

/**
 * @param {Api.Service} service
 * @param {number} index
 * @param {Api.Service[]} services
 */
function row(service, index, services) {
  const { name, reason, description, warnings } = service;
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
  const cells = [
    h("span", { class: "title" }, h("b", null, name), description && h("small", null, description)),
    stateMark(service.state),
    h("small", null, endsOf(service)),
    reason && service.enabled && h("small", { class: `reason ${service.state}` }, reason),
    warnings.length > 0 &&
      h(
        "small",
        { class: "warning degraded", title: warnings.join("\n") },
        `${counted(warnings.length, "warning")}: ${warnings[0]}`,
      ),
  ];
  return h("li", null, h("button", attributes, cells));
}

/** @param {number} total */
function pager(total) {
  const { offset } = filter;
  /** @type {(label: string, to: number) => HTMLElement} */
  const turn = (label, to) =>
    button(label, () => refilter({ offset: to }), {
      class: "quiet",
      disabled: to < 0 || to >= total,
    });
  const last = Math.min(total, offset + PAGE);
  const range = `${number(offset + 1)}–${number(last)} of ${number(total)}`;
  return [turn("Previous", offset - PAGE), h("span", null, range), turn("Next", offset + PAGE)];
}

/**
 * The arrow keys go from the search box down the list, choosing each service on the way.
 * @param {KeyboardEvent} event
 */
function moveAlong(event) {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  const stops = [search, ...list.querySelectorAll("button")];
  const here = stops.indexOf(/** @type {HTMLButtonElement} */ (event.target));
  if (!step || here < 0) return;
  event.preventDefault();
  stops[here + step]?.focus();
  stops[here + step]?.click();
}
