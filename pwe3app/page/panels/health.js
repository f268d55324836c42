// The network in one line. Each kind of trouble is a button that goes from one case to the next.

import { byId, h, render } from "../dom.js";
import { counted } from "../format.js";
import { reveal } from "../map/map.js";
import { state, update, watch } from "../state.js";
import { button, detailsButton, table } from "./widgets.js";

export function startHealth() {
  watch(["network"], show);
}

function show() {
  if (!state.network) return;
  const { switches, hosts, links, peers, underlays } = state.network.topology;
  const sizes = [
    counted(switches.length, "switch", "switches"),
    counted(hosts.length, "host"),
    counted(links.filter((each) => !each.underlay).length, "link"),
  ];
  /** @type {[tone: Api.State, cases: {name: string}[], one: string, many: string][]} */
  const kinds = [
    [
      "down",
      switches.filter((each) => !each.connected && !each.foreign),
      "switch offline",
      "switches offline",
    ],
    [
      "down",
      underlays.filter(({ pairs }) => pairs.some((each) => each.state === "down")),
      "underlay ailing",
      "underlays ailing",
    ],
    ["down", peers.filter((each) => each.reason), "peer silent", "peers silent"],
    ["down", links.filter((each) => each.state === "down"), "link down", "links down"],
    [
      "down",
      switches.flatMap((each) => each.ends_down.map(() => each)),
      "customer port down",
      "customer ports down",
    ],
    ["degraded", [...switches, ...links].filter((each) => each.drained), "drained", "drained"],
    ["degraded", switches.filter((each) => each.mismatches.length), "mismatch", "mismatches"],
  ];
  const troubles = kinds
    .filter(([, cases]) => cases.length)
    .map(([tone, cases, one, many]) => ({
      tone,
      one,
      many,
      names: cases.map((each) => each.name),
    }));
  const strangers = state.network.topology.unknown_switches;

  render(byId("health"), [sizes, troubles, strangers], () => [
    h("span", { class: "muted" }, sizes.join(" · ")),
    troubles.map(({ tone, names, one, many }) =>
      button(counted(names.length, one, many), () => inspectNext([...new Set(names)]), {
        class: `badge ${tone}`,
        title: "Show the next one on the map",
        "data-key": one,
      }),
    ),
    strangers.length > 0 &&
      detailsButton(
        counted(strangers.length, "unknown switch", "unknown switches"),
        "degraded",
        "Unknown switches",
        () => [
          h(
            "p",
            null,
            "They are connected, but the network file lacks them. ",
            h("code", null, "pwe3 discover"),
            " describes them.",
          ),
          table(
            ["Dpid", "Address", "Model"],
            strangers.map((each) => [
              h("code", null, each.dpid_hex),
              each.address,
              each.description,
            ]),
          ),
        ],
      ),
  ]);
}

/** @param {string[]} names */
function inspectNext(names) {
  const inspected = names[(names.indexOf(state.inspected ?? "") + 1) % names.length];
  update({ inspected });
  reveal(inspected);
}
