// The driver's page. The token comes after the #, which browsers send to no server or proxy log.

import { api, repeat, sentenceOf } from "./api.js";
import { byId, el, show } from "./dom.js";
import { SiteClock } from "./format.js";
import { StayForm } from "./stay-form.js";
import { staySummary } from "./summary.js";

const PATH = "api/driver/stay";
const token = encodeURIComponent(location.hash.slice(1));
let changes = 0;

const form = new StayForm(byId("wishes"), async (body) => {
  const stay = await api(PATH, { method: "PATCH", body, token });
  changes += 1;
  render(stay);
  return stay;
});

function notice(title, text) {
  show(byId("summary"), el("h2", { class: "headline" }, title), el("p", { class: "muted" }, text));
  byId("wishes").hidden = true;
}

byId("start-charge").addEventListener("click", async ({ currentTarget: button }) => {
  const message = byId("start-message");
  button.disabled = true;
  const failure = await api("api/driver/start", { method: "POST", token }).then(() => null, sentenceOf);
  message.classList.toggle("bad", Boolean(failure));
  show(message, failure ?? "Starting…");
  button.disabled = false;
});

function render(stay) {
  const clock = new SiteClock(stay);
  document.title = `${stay.charger} · Your charge`;
  show(byId("charger"), stay.charger);
  show(byId("clock"), clock.dateAndTime(clock.now));
  show(byId("connection"), !stay.controlled && "The controller cannot reach the charger just now, so this may be out of date.");
  byId("start").hidden = !stay.awaits_start;
  byId("start-charge").hidden = !stay.driver_may_start;
  show(byId("start-hint"), stay.driver_may_start ? "Start here, or hold your tag to the charger." : "Hold your tag to the charger to start.");
  if (!stay.awaits_start) show(byId("start-message"));
  if (!stay.car && stay.awaits_start) return notice("Your car is plugged in", "Its charge has not been started.");
  if (!stay.car) return notice("No car is plugged in", "Plug in, and your charge appears here in a moment.");
  show(byId("summary"), staySummary(stay));
  byId("wishes").hidden = false;
  form.update(stay);
}

repeat(async () => {
  try {
    const before = changes;
    const stay = await api(PATH, { token });
    if (before === changes) render(stay);
  } catch (error) {
    const refused = error.status === 401;
    show(byId("connection"), !refused && `${sentenceOf(error)} Trying again…`);
    if (refused) byId("start").hidden = true;
    if (refused) notice("This link does not work", "Scan the code on the charger again. If that fails too, ask the site’s operator for a new one.");
  }
}, 2000);

// Scanning another charger's code changes only the part after the #.
addEventListener("hashchange", () => location.reload());
