// Requests that change something: their buttons, the question before and the notice after.

import { outcomeOf } from "../api.js";
import { byId, h } from "../dom.js";
import { isolated, sentence } from "../format.js";
import { refreshAll } from "../poll.js";
import { state } from "../state.js";
import { button, closeButton } from "./widgets.js";

/** @typedef {[tone: Api.State, text: string]} Notice */

const NOTICE_MS = 6000;

/** Why nothing can be changed just now, or null. */
export function obstacleToWriting() {
  if (state.canWrite) return null;
  return state.isReadOnly ? "This token is read-only" : "The controller is not answering";
}

/**
 * A button for `perform`, which resolves to what to tell the user. `question` may come first.
 * @param {string} label
 * @param {() => Promise<Notice>} perform
 * @param {import("../dom.js").Attributes} attributes
 * @param {[title: string, consequence: string | (() => Promise<string>)] | null} [question]
 */
export function actionButton(label, perform, attributes, question) {
  const onclick = async () => {
    if (pressed.ariaBusy || (question && !(await confirmed(label, ...question)))) return;
    pressed.ariaBusy = "true";
    const { answer, error } = await outcomeOf(perform());
    pressed.ariaBusy = null;
    if (error) notify("down", `${label} failed: ${error.message}`);
    else notify(...answer);
    refreshAll();
  };
  const obstacle = obstacleToWriting();
  const pressed = button(label, onclick, {
    ...attributes,
    ...(obstacle && { disabled: true, title: obstacle }),
  });
  return pressed;
}

/**
 * @param {string} label
 * @param {string} title
 * @param {string | (() => Promise<string>)} consequence
 */
function confirmed(label, title, consequence) {
  const dialog = byId("confirm", HTMLDialogElement);
  byId("confirm-title").textContent = isolated(title);
  const text = h("span", null, typeof consequence === "string" ? consequence : "Trying it out…");
  byId("confirm-text").replaceChildren(text);
  if (typeof consequence !== "string") {
    outcomeOf(consequence()).then(({ answer, error }) => {
      text.textContent = isolated(answer ?? `Its effects are not known: ${error?.message}`);
    });
  }
  byId("confirm-yes").textContent = label;
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes"), { once: true });
  });
}

/**
 * What was done, and how the service is now unless all is well.
 * @param {Api.Service} service
 * @param {string} done
 * @returns {Notice}
 */
export function noticeOfState({ state, reason }, done) {
  if (state === "up" || state === "disabled") return ["up", `${done}.`];
  return [state, `${done}, but it is ${state}: ${reason}.`];
}

/**
 * Good news leaves by itself. Anything else stays until it is closed.
 * @param {Api.State} tone
 * @param {string} text
 */
export function notify(tone, text) {
  /** @type {() => void} */
  const dismiss = () => notice.remove();
  const notice = h(
    "div",
    { class: `notice ${tone}` },
    h("p", null, sentence(text)),
    closeButton(dismiss),
  );
  byId("notices").replaceChildren(notice);
  notice.scrollIntoView({ block: "nearest" });
  if (tone === "up") setTimeout(dismiss, NOTICE_MS);
}
