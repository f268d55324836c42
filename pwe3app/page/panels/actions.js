// Requests that change something: their buttons, the question before and the notice after.

import { outcomeOf } from "../api.js";
import { byId, h } from "../dom.js";
import { sentence } from "../format.js";
import { refreshAll } from "../poll.js";
import { state } from "../state.js";
import { button, closeButton } from "./widgets.js";

const NOTICE_MS = 6000;

/** Why nothing can be changed just now, or null. */
export function obstacleToWriting() {
  if (state.canWrite) return null;
  return state.isReadOnly ? "This token is read-only" : "The controller is not answering";
}

/** A button for `perform`, which resolves to what to tell the user. `question` may come first. */
export function actionButton(label, perform, { question, ...attributes } = {}) {
  const onclick = async ({ currentTarget: pressed }) => {
    if (pressed.ariaBusy || (question && !(await confirmed(label, ...question)))) return;
    pressed.ariaBusy = "true";
    const { answer, error } = await outcomeOf(perform());
    pressed.ariaBusy = null;
    if (error) notify("down", `${label} failed: ${error.message}`);
    else notify(...answer);
    refreshAll();
  };
  const obstacle = obstacleToWriting();
  return button(label, onclick, {
    ...attributes,
    ...(obstacle && { disabled: true, title: obstacle }),
  });
}

function confirmed(label, title, consequence) {
  const dialog = byId("confirm");
  byId("confirm-title").textContent = title;
  byId("confirm-text").textContent = consequence;
  byId("confirm-yes").textContent = label;
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes"), { once: true });
  });
}

/** Good news leaves by itself. Anything else stays until it is closed. */
export function notify(tone, text) {
  const dismiss = () => notice.remove();
  const notice = h(
    "div",
    { class: `notice ${tone}` },
    h("p", null, sentence(text)),
    closeButton(dismiss),
  );
  byId("notices").replaceChildren(notice);
  if (tone === "up") setTimeout(dismiss, NOTICE_MS);
}
