// Asks for the token when the controller wants one.

import { apiEvents, outcomeOf, read, token } from "../api.js";
import { byId } from "../dom.js";
import { pausePolls } from "../poll.js";
import { state, watch } from "../state.js";

const dialog = byId("login", HTMLDialogElement);
const input = byId("token", HTMLInputElement);

export function startLogin() {
  apiEvents.addEventListener("locked", ask);
  dialog.addEventListener("submit", signIn);
  // Nothing works without a token, so Escape does not dismiss the question.
  dialog.addEventListener("close", () => token.get() || dialog.showModal());

  byId("sign-out").hidden = !token.get();
  byId("sign-out").addEventListener("click", () => {
    sessionStorage.clear(); // Drafts go with the token.
    location.reload();
  });
  watch(["isReadOnly"], () => (byId("read-only").hidden = !state.isReadOnly));
}

function ask() {
  byId("login-problem").hidden = !token.get();
  token.forget();
  pausePolls(true);
  if (!dialog.open) dialog.showModal();
  input.select();
}

/** @param {Event} event */
async function signIn(event) {
  event.preventDefault();
  token.set(input.value.trim());
  const { error } = await outcomeOf(read("access"));
  if (error?.status === 401) return;
  input.value = "";
  byId("sign-out").hidden = false;
  dialog.close();
  pausePolls(false);
}
