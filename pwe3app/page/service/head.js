// The top of the chosen service's panel: what it is, how it is, and its buttons.

import { request, route } from "../api.js";
import { h } from "../dom.js";
import { bandwidth, endParts, number } from "../format.js";
import { actionButton, noticeOfState, obstacleToWriting } from "../panels/actions.js";
import { searchFor } from "../panels/list.js";
import { segmentStrip } from "../panels/peers.js";
import { button, closeButton, endsOf, note, stateMark } from "../panels/widgets.js";
import { update } from "../state.js";
import { unprotectedNote } from "./detours.js";

/** @import { Notice } from "../panels/actions.js" */

/**
 * @param {Api.Service} service
 * @param {() => Promise<Notice>} remove
 */
export function head(service, remove) {
  const { name, description, enabled } = service;
  const obstacle = service.peer ? `Only ${service.peer} can change it` : obstacleToWriting();
  const tags = Object.entries(service.tags).map(([tag, value]) =>
    button(value ? `${tag}: ${value}` : tag, () => searchFor(value || tag), {
      class: "badge tag",
      title: "Search for it",
    }),
  );
  return [
    h(
      "div",
      { class: "heading" },
      h("h2", null, name),
      stateMark(service.state),
      h("span", { class: "about" }, description && h("span", null, description), tags),
      h(
        "div",
        { class: "buttons" },
        button("Edit", () => update({ form: { editing: service } }), {
          disabled: Boolean(obstacle),
          title: obstacle,
        }),
        enabled &&
          actionButton("Reroute", () => reroute(service), {
            title: `Move ${service.transport_id ? "its transport " : ""}to the best path, without loss`,
          }),
        !service.peer &&
          actionButton(
            enabled ? "Disable" : "Enable",
            () => toggle(service),
            {
              "data-key": "enabled",
            },
            enabled
              ? [`Disable ${name}?`, "Its traffic stops. It keeps its ends and settings."]
              : null,
          ),
        actionButton("Delete", remove, { class: "danger" }, [
          `Delete ${name}?`,
          "Its traffic stops at once.",
        ]),
      ),
      closeButton(() => update({ service: null })),
    ),
    h(
      "p",
      { class: "muted summary" },
      endsOf(service),
      wishes(service).map((text) => ` · ${text}`),
    ),
    segmentStrip(service),
    note(service.state, service.reason),
    unprotectedNote(service),
    service.warnings.map((text) => note("degraded", text)),
  ];
}

/**
 * @param {Api.Service} service
 * @returns {Promise<Notice>}
 */
async function reroute(service) {
  const { name } = service;
  /** @type {Api.Service} */
  const moved = await request("POST", route`services/${name}/reroute`);
  if (moved.state !== "up")
    return [moved.state, `After the reroute, ${name} is ${moved.state}: ${moved.reason}`];
  const [before, after] = [service, moved].map((each) =>
    JSON.stringify((each.pairs ?? [each]).map((way) => [way.forward?.links, way.reverse?.links])),
  );
  return [
    "up",
    before === after ? `The path of ${name} is already the best.` : `Rerouted ${name}.`,
  ];
}

/**
 * @param {Api.Service} service
 * @returns {Promise<Notice>}
 */
async function toggle({ name, enabled }) {
  const after = await request("PATCH", route`services/${name}`, { body: { enabled: !enabled } });
  return noticeOfState(after, `${enabled ? "Disabled" : "Enabled"} ${name}`);
}

/** @param {Api.Service} service */
function wishes(service) {
  /** @type {(words: string, names: string[]) => string | false} */
  const listing = (words, names) => names.length > 0 && `${words} ${names.join(", ")}`;
  const handOffs = (service.ends ?? [service.a, service.z]).flatMap(
    (end) => endParts(end).pseudowire ?? [],
  );
  const { objective, max_delay_ms: delay, revert_after_s: revert } = service;
  return [
    service.peer && `a segment of ${service.segment_of}, for peer ${service.peer}`,
    ...handOffs.map(
      (each) => `label ${each.label_in} in, ${each.label_out} out to ${each.next_hop}`,
    ),
    service.ends && `a LAN of up to ${number(service.mac_limit)} addresses`,
    service.flood_mbps && `floods at most ${bandwidth(service.flood_mbps)}`,
    service.protocol,
    `${objective.endsWith("s") ? "fewest" : "least"} ${objective}`,
    service.protect !== "none" && `${service.protect}-protected`,
    service.fast_reroute && "fast reroute",
    service.transport_id && `rides transport ${service.transport_id}`,
    service.bandwidth_mbps && bandwidth(service.bandwidth_mbps),
    delay !== null && `at most ${number(delay)} ms`,
    `MTU ${service.mtu}`,
    service.max_depth && `at most ${service.max_depth} deep`,
    service.co_routed && "co-routed",
    service.confine_tunnels && "tunnels confined",
    listing("via", service.via),
    listing("avoids", service.avoid),
    listing("diverse from", service.diverse_from),
    service.pinned && "pinned",
    service.priority && `priority ${service.priority}`,
    revert !== null && `reverts after ${number(revert)} s`,
  ].filter(Boolean);
}
