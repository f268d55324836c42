// Shared transports: the one that a service rides with all its riders, and a list of them all.

import { outcomeOf, read, route } from "../api.js";
import { byId, h } from "../dom.js";
import { bandwidth, counted, number } from "../format.js";
import {
  button,
  detailsButton,
  emptyNote,
  endsOf,
  facts,
  note,
  stateMark,
  table,
} from "../panels/widgets.js";
import { update } from "../state.js";

const RIDERS_SHOWN = 50;

/** @param {string} id */
export async function readTransport(id) {
  const query = { transport_id: id, order: "natural", limit: RIDERS_SHOWN, brief: true };
  const answers = [read(route`transports/${id}`), read("services", query)];
  const [transport, { services }] = await Promise.all(answers);
  return { transport, riders: services };
}

/** @param {{transport: Api.Transport, riders: Api.Service[]}} answer */
export function transportReport({ transport, riders }) {
  const rows = riders.map((each) => [
    button(each.name, () => update({ service: each.name }), { class: "text" }),
    stateMark(each.state),
    endsOf(each),
    each.bandwidth_mbps && bandwidth(each.bandwidth_mbps),
  ]);
  return [
    facts({
      Transport: [transport.id, " ", stateMark(transport.state)],
      Between: endsOf(transport),
      Riders: listButton(transport),
      Reserved: transport.bandwidth_mbps > 0 && bandwidth(transport.bandwidth_mbps),
    }),
    table(["Rider", "State", "Ends", "Bandwidth"], rows),
    transport.services > riders.length &&
      emptyNote(`And ${number(transport.services - riders.length)} more.`),
  ];
}

/** @param {number} count */
export function transportsButton(count) {
  return detailsButton(counted(count, "shared transport"), "", "Shared transports", () => {
    const body = h("div", null, emptyNote("Loading…"));
    outcomeOf(read("transports", { brief: true })).then(({ answer, error }) =>
      body.replaceChildren(answer ? overview(answer) : (note("down", error?.message) ?? "")),
    );
    return body;
  });
}

/** @param {Api.Transports} answer */
function overview({ transports }) {
  const worstFirst = transports.toSorted((a, b) => +(a.state === "up") - +(b.state === "up"));
  const rows = worstFirst.map((each) => [
    each.id,
    [stateMark(each.state), each.reason && h("div", { class: "muted" }, each.reason)],
    endsOf(each),
    listButton(each),
    each.bandwidth_mbps > 0 && bandwidth(each.bandwidth_mbps),
  ]);
  return table(["Id", "State", "Between", "Riders", "Reserved"], rows);
}

/** @param {Api.Transport} transport */
function listButton({ id, services }) {
  const list = () => {
    byId("details", HTMLDialogElement).close();
    update({ riding: id });
  };
  return button(counted(services, "service"), list, { class: "text", title: "List them" });
}
