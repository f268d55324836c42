// What the parts of the page share. They change it with `update`, and hear of it through `watch`.

/**
 * The last answer to GET /topology, with its switches, hosts and links by name.
 * @typedef {object} Network
 * @property {Api.Topology} topology
 * @property {Map<string, Api.Switch>} switches
 * @property {Map<string, Api.Host>} hosts
 * @property {Map<string, Api.Link>} links
 * @property {Set<string>} cabledPorts
 */

/**
 * A path as the map draws it.
 * @typedef {object} Route
 * @property {{steps: {node: string, underlay?: string | null}[], links: string[], state?: string}} path
 * @property {"active" | "backup" | "detour" | "pair"} role A LAN's other pairs have the last.
 * @property {"forward" | "reverse"} direction
 * @property {boolean} isShown
 */

/**
 * @typedef {object} State
 * @property {Network | null} network
 * @property {string} condition All that paths depend on: the topology without its traffic.
 * @property {number} lastEvent The journal's newest entry, which tells that services have changed.
 * @property {string[]} standbys The addresses of the other controllers, as last heard.
 * @property {boolean} canWrite Whether the controller answers, and our token may change things.
 * @property {boolean} isReadOnly
 * @property {number | "?"} servicesDown It is "?" while the list gets no answer.
 * @property {string | null} service The name of the chosen service.
 * @property {string | null} inspected The switch, host or link whose card is open.
 * @property {string | null} using Only services that cross this switch or link are listed.
 * @property {string | null} riding Only services on this shared transport are listed.
 * @property {{editing: Api.Service | null} | null} form Set while the form is open.
 * @property {string[]} ends The nodes that the form's ends name.
 * @property {{subject: string, paths: Route[]} | null} routes What the map draws.
 * @property {string | null} pointedAt The node under the pointer in the stack picture.
 */

/** @type {State} */
export const state = {
  network: null,
  condition: "",
  lastEvent: 0,
  standbys: [],
  canWrite: false,
  isReadOnly: false,
  servicesDown: 0,
  service: null,
  inspected: null,
  using: null,
  riding: null,
  form: null,
  ends: [],
  routes: null,
  pointedAt: null,
};

/** @type {{keys: (keyof State)[], react: () => unknown}[]} */
const watchers = [];

/**
 * @param {(keyof State)[]} keys
 * @param {() => unknown} react
 */
export function watch(keys, react) {
  watchers.push({ keys, react });
}

/** @param {Partial<State>} changes */
export function update(changes) {
  const before = { ...state };
  const after = { ...Object.assign(state, changes) };
  for (const { keys, react } of watchers) {
    if (keys.some((key) => before[key] !== after[key])) react();
  }
}
