// Where the service in the form would go, or why it can go nowhere.

import { outcomeOf, request } from "../api.js";
import { byId, h, render } from "../dom.js";
import { emptyNote, note, stateMark } from "../panels/widgets.js";
import { unprotectedNote } from "../service/detours.js";
import { PathChoice, picture } from "../service/paths.js";
import { update } from "../state.js";
import { inFormsWords } from "./inputs.js";

/** @typedef {import("../api.js").Outcome<Api.Preview>} Outcome */

const TYPING_PAUSE_MS = 200;

const panel = byId("preview");
const choice = new PathChoice(show, previewAgain);
/** @type {Outcome | null} */
let outcome = null;
let subject = "";
/** @type {object | null} */
let asked = null;
/** Whether the network or its services have changed while it was asking. */
let isOvertaken = false;
let timer = 0;
let asking = new AbortController();

/**
 * `body` is the service so far, or null while it lacks an end.
 * @param {object | null} body
 */
export function preview(body) {
  cancel();
  [asked, isOvertaken, panel.hidden] = [body, false, false];
  if (!body) {
    outcome = null;
    return show();
  }
  panel.ariaBusy = "true";
  const { signal } = asking;
  timer = setTimeout(async () => {
    const result = await outcomeOf(
      request("POST", "preview", { query: { picture: true, pair: choice.pair }, body, signal }),
    );
    if (signal.aborted) return;
    [outcome, subject, panel.ariaBusy] = [result, JSON.stringify(body), null];
    show();
    if (isOvertaken) preview(body);
  }, TYPING_PAUSE_MS);
}

export function previewAgain() {
  if (panel.ariaBusy) isOvertaken = true;
  else preview(asked);
}

export function closePreview() {
  cancel();
  outcome = null;
  panel.hidden = true;
  render(panel, null, () => null);
}

function cancel() {
  clearTimeout(timer);
  asking.abort();
  asking = new AbortController();
  panel.ariaBusy = null;
}

function show() {
  const { answer, error } = outcome ?? {};
  const path = choice.shownIn(answer);
  const [tone, verdict] = judge(outcome);
  render(panel, [answer, error?.message, choice], () => [
    h(
      "div",
      { class: "heading" },
      h("h2", null, "Preview"),
      outcome && stateMark(tone, verdict),
      h("span", { class: "muted summary" }, "Nothing is installed yet."),
      choice.controls(answer, "preview"),
    ),
    note(tone, error ? inFormsWords(error.message) : answer?.reason),
    answer && unprotectedNote(answer),
    answer?.warnings.map((text) => note("degraded", text)),
    note("down", answer?.conflict),
    !outcome && emptyNote("Pick two ends to see their path, or why there is none."),
    path && h("div", { class: "body", tabindex: 0 }, picture(path)),
  ]);
  render(byId("form-verdict"), verdict, () => {
    const onclick = () => panel.scrollIntoView();
    const attributes = { type: "button", class: "quiet", title: "Go to the preview", onclick };
    return verdict && h("button", attributes, stateMark(tone, verdict));
  });
  update({ routes: path ? { subject, paths: choice.routesOf(answer) } : null });
}

/**
 * @param {Outcome | null} outcome
 * @returns {[tone: Api.State, verdict: string]}
 */
function judge(outcome) {
  if (!outcome) return ["pending", ""];
  const { answer, error } = outcome;
  if (error) return ["down", error.status === 400 ? "not valid" : "no answer"];
  if (answer.feasible === false) return ["down", "no feasible path"];
  if (!answer.feasible) return ["degraded", "no path found"];
  if (!answer.forward && !answer.pairs) return ["pending", "would wait"];
  if (answer.reason) return ["degraded", "would be degraded"];
  return answer.conflict ? ["degraded", "feasible, but an end is taken"] : ["up", "feasible"];
}
