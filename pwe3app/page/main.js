// Starts each part of the page.

import { followAddress, inAddress } from "./address.js";
import { byId, closest } from "./dom.js";
import { offerToForm } from "./form/aim.js";
import { resumeForm, startForm } from "./form/form.js";
import { isolated } from "./format.js";
import { startMap } from "./map/map.js";
import { startCard } from "./panels/card.js";
import { startCluster } from "./panels/cluster.js";
import { startConnection } from "./panels/connection.js";
import { startFeed } from "./panels/events.js";
import { startFinder } from "./panels/finder.js";
import { startHealth } from "./panels/health.js";
import { startList } from "./panels/list.js";
import { startLogin } from "./panels/login.js";
import { startService } from "./service/service.js";
import { state, update, watch } from "./state.js";

const THEME_KEY = "pwe3-theme";

/** @param {string | null} name */
function chooseOnMap(name) {
  if (!name || !offerToForm(name)) update({ inspected: name });
}

function showTitle() {
  const { service, servicesDown: down } = state;
  const alarm = down === "?" ? "(offline) " : down ? `(${down} down) ` : "";
  document.title = `${alarm}${service ? `${isolated(service)} · ` : ""}pwe3app`;
}

function startTheme() {
  const { dataset } = document.documentElement;
  dataset.theme = localStorage.getItem(THEME_KEY) ?? "system";
  byId("theme").addEventListener("click", () => {
    const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
    const opposite = system === "dark" ? "light" : "dark";
    dataset.theme = dataset.theme === opposite ? "system" : opposite;
    localStorage.setItem(THEME_KEY, dataset.theme);
  });
}

/** @param {KeyboardEvent} event */
function handleShortcut(event) {
  if (event.ctrlKey || event.metaKey || event.altKey || document.querySelector("dialog[open]"))
    return;
  const field = /** @type {HTMLInputElement | null} */ (closest(event, "input, select, textarea"));
  if (event.key === "Escape") {
    // In a field, Escape is the browser's: it clears a search or closes suggestions.
    if (field?.value) return field.blur();
    const open = /** @type {const} */ (["inspected", "form", "service"]).find((key) => state[key]);
    if (open) update({ [open]: null });
  } else if (!field) {
    const action = {
      "/": () => byId("search").focus(),
      f: () => byId("find").focus(),
      m: () => byId("map").focus(),
      n: () => state.form || byId("new-service").click(),
    }[event.key];
    if (action) event.preventDefault();
    action?.();
  }
}

startTheme();
startMap(chooseOnMap);
startFinder(chooseOnMap);
startCard();
startHealth();
startCluster();
startService();
startForm();
startLogin();
startList();
startFeed();
watch(["service", "servicesDown"], showTitle);
startConnection();
const carriedDraft = inAddress("draft");
followAddress();
resumeForm(carriedDraft);
addEventListener("keydown", handleShortcut);
