// Other operators' domains: the card of one, and the segments of a service that crosses them.

import { h } from "../dom.js";
import { someOf } from "../format.js";
import { update } from "../state.js";
import { facts, note, stateMark } from "./widgets.js";

/** @param {Api.Domain} peer */
export function peerDetails({ reason, neighbours, ends }) {
  return [
    note("down", reason),
    facts({
      Domain: "a peer's, known by its summary",
      "Links to": someOf(neighbours) || null,
      "Granted to us": someOf(ends.map(grantText)) || "no end",
    }),
  ];
}

/** @param {Api.Domain["ends"][number]} end */
const grantText = ({ at, vlan }) => (vlan ? `${at} VLAN ${vlan}` : at);

/**
 * Pointing at one lights its domain on the map.
 * @param {Api.Service} service
 */
export function segmentStrip({ segments }) {
  const parts = segments.map(({ domain, state, reason }) =>
    h(
      "li",
      {
        title: reason ?? state,
        "data-state": state,
        onpointerenter: () => update({ pointedAt: domain }),
        onpointerleave: () => update({ pointedAt: null }),
      },
      stateMark(state, state === "up" ? domain : `${domain}: ${state}`),
    ),
  );
  return parts.length > 0 && h("ol", { class: "domains", "aria-label": "Segments" }, parts);
}
