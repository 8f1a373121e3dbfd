// The page behind the code on a charger. Its token follows the #, which no server or proxy logs.

import { api, repeat } from "./api.js";
import { byId, el, empty, show } from "./dom.js";
import { SiteClock } from "./format.js";
import { StayPanel, notice } from "./stay-panel.js";
import { refusalText, t, translationNote, useLanguage } from "./texts.js";

const PATH = "api/driver/stay";
const token = encodeURIComponent(location.hash.slice(1));
let changes = 0;

// Scanning another charger's code changes only the part after the #.
addEventListener("hashchange", () => location.reload());
await useLanguage();

const panel = new StayPanel({
  start: () => api("api/driver/start", { method: "POST", token }),
  async change(body) {
    const stay = await api(PATH, { method: "PATCH", body, token });
    changes += 1;
    render(stay);
    return stay;
  },
});
byId("stay").append(panel.element);
panel.showOnly(empty(t("Loading…")));
show(byId("charger"), t("Your charge"));
show(byId("footer"),
  el("small", null, t("Do you charge here often? With your own link from the operator, you say only once when you usually leave.")),
  el("small", null, translationNote()));

function render(stay) {
  const clock = new SiteClock(stay);
  document.title = `${stay.charger} · ${t("Your charge")}`;
  show(byId("charger"), stay.charger);
  show(byId("clock"), clock.dateAndTime(clock.now));
  show(byId("connection"), !stay.controlled && t("The controller cannot reach the charger just now, so this may be out of date."));
  panel.render(stay, t("Plug in, and say here when you leave. The car then charges in the cheapest hours before that."));
}

repeat(async () => {
  try {
    const before = changes;
    const stay = await api(PATH, { token });
    if (before === changes) render(stay);
  } catch (error) {
    const refused = error.status === 401;
    show(byId("connection"), !refused && `${refusalText(error)} ${t("Trying again…")}`);
    if (refused) panel.showOnly(notice(t("This link does not work"), t("Scan the code on the charger again. If that fails too, ask the site’s operator for a new one.")));
  }
}, 2000);
