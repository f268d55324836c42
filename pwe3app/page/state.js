// What the parts of the page share. They change it with `update`, and hear of it through `watch`.

export const state = {
  /** The last answer to GET /topology, with its switches, hosts and links as maps by name. */
  network: null,
  /** Whether the controller answers and our token may change things. */
  canWrite: false,
  isReadOnly: false,
  /** The name of the chosen service. */
  service: null,
  /** The name of the switch, host or link whose card is open. */
  inspected: null,
  /** Only services that cross this switch or link are listed. */
  using: null,
  /** While the form is open: `{editing}`, the service being changed or null for a new one. */
  form: null,
  /** The nodes that the form's two ends name. */
  ends: [],
  /** What the map draws: `{subject, paths: [{path, role, direction, isShown}]}`. */
  routes: null,
  /** The node under the pointer in the stack picture. */
  pointedAt: null,
};

const watchers = [];

export function watch(keys, react) {
  watchers.push({ keys, react });
}

export function update(changes) {
  const changed = Object.keys(changes).filter((key) => state[key] !== changes[key]);
  Object.assign(state, changes);
  for (const { keys, react } of watchers) {
    if (keys.some((key) => changed.includes(key))) react();
  }
}
