// A driver's own page: the present stay, the usual week, past stays and statements.

import { api, repeat } from "./api.js";
import { byId, el, onAction, show } from "./dom.js";
import { SiteClock, kwh, money, monthName, ms } from "./format.js";
import { ScheduleForm } from "./schedule-form.js";
import { StayPanel, notice } from "./stay-panel.js";
import { LANGUAGES, language, refusalText, t, translationNote, useLanguage } from "./texts.js";

const AT_FIRST = 5;
const MOST_STAYS = 500;
const token = encodeURIComponent(location.hash.slice(1));
const panels = new Map();
const shown = { stays: AT_FIRST, months: AT_FIRST };
let me;
let schedule;
let changes = 0;

const SHORT_BECAUSE = {
  "left-early": () => t("The car left before its departure time."),
  "too-little-time": () => t("There was too little time."),
  "limit": () => t("The site had too little power to spare."),
  "peak": () => t("It was held back to keep the site’s monthly peak down."),
  "cost-cap": () => t("Your cost cap has been reached."),
  "meter-silent": () => t("The site’s meter had failed."),
  "charger": () => t("The charger had a fault, or did not answer."),
  "car": () => t("The car took less than it was offered. It may have been full."),
  "daemon-stopped": () => t("The charging controller was not running."),
};

async function send(path, method, body) {
  const answer = await api(path, { method, body, token });
  changes += 1;
  return answer;
}

/** Builds the parts that hold what the driver types, once their language is known. */
function setUp() {
  schedule = new ScheduleForm(byId("schedule"), async (body) => render(await send("api/me/schedule", "PUT", body)));
  const languages = el("select", null, Object.entries(LANGUAGES).map(([code, name]) =>
    el("option", { value: code, lang: code, selected: code === language }, name)));
  const mail = el("input", { type: "checkbox", checked: me.wants_mail });
  const message = el("p", { class: "note bad", role: "alert" });
  const save = (body, then) => send("api/me", "PATCH", body).then(then, (error) => show(message, refusalText(error)));
  languages.addEventListener("change", () => save({ language: languages.value }, () => location.reload()));
  mail.addEventListener("change", () => save({ wants_mail: mail.checked }, () => show(message)));
  show(byId("settings"),
    el("h2", { id: "settings-title" }, t("Settings")),
    el("label", { class: "amount-field" }, t("Language"), languages),
    me.can_be_mailed && el("label", { class: "row unwrapped" }, mail,
      el("span", null, t("Mail me at {address} if my car will be short or does not start", { address: me.email }))),
    message);
  show(byId("footer"), el("small", null, t("Keep this link to yourself: whoever has it can see and change your charging.")), el("small", null, translationNote()));
  // Mails and statements then come in the language in which the driver reads this page.
  if (!me.language && language !== "en") save({ language }, () => {});
  refreshRecords();
}

function panelAt(key) {
  if (!panels.has(key)) {
    const panel = new StayPanel({
      start: () => send("api/me/start", "POST"),
      async change(body) {
        const stay = await send(`api/me/stays/${key}`, "PATCH", body);
        panel.render(stay, whenEmpty());
        return stay;
      },
    });
    panel.title = el("h2", { class: "muted" });
    panel.element.prepend(panel.title);
    byId("stays").append(panel.element);
    panels.set(key, panel);
  }
  return panels.get(key);
}

function whenEmpty() {
  if (me.blocked) return t("Charging is blocked for this driver. Ask the operator.");
  return Object.keys(me.schedule.departures).length
    ? t("Plug in, and the car is charged by your usual week.")
    : t("Say below when you usually leave. The car then charges in the cheapest hours before that.");
}

function render(latest) {
  me = latest;
  if (!schedule) setUp();
  const clock = new SiteClock(me);
  document.title = t("Your charging");
  show(byId("name"), me.name);
  show(byId("clock"), clock.dateAndTime(clock.now));
  show(byId("connection"), me.stays.some((stay) => !stay.controlled) && t("The controller cannot reach the charger just now, so this may be out of date."));
  byId("own").hidden = false;
  byId("notice").hidden = byId("stays").hidden = false;
  byId(me.stays.length ? "notice" : "stays").hidden = true;
  show(byId("notice"), !me.stays.length && notice(t("No car is plugged in"), whenEmpty()));
  const present = new Map(me.stays.map((stay) => [[stay.transformer, stay.charger].map(encodeURIComponent).join("/"), stay]));
  for (const [key, panel] of panels) panel.element.hidden = !present.has(key);
  for (const [key, stay] of present) {
    show(panelAt(key).title, stay.charger);
    panelAt(key).render(stay, whenEmpty());
  }
  schedule.update(me.schedule);
}

const more = (what, total) =>
  total > shown[what] && el("button", { "data-action": "more", "data-what": what }, t("Show more"));

function pastStay(receipt, clock) {
  const short = receipt.shortfall_kwh > 0 && [t("{energy} short.", { energy: kwh(receipt.shortfall_kwh) }), " ", SHORT_BECAUSE[receipt.shortfall_reason]?.()];
  return el("li", { class: "stack" },
    el("div", { class: "spread" },
      el("span", null, clock.dateAndTime(ms(receipt.departure))),
      el("strong", { class: "number" }, money(receipt.cost, receipt.currency))),
    el("small", null, `${receipt.energy_estimated ? "≈ " : ""}${kwh(receipt.energy_kwh)} · ${receipt.charger_id}`),
    short && el("small", { class: "warn" }, short));
}

const refreshRecords = repeat(async () => {
  if (!schedule) return;
  const limit = Math.min(shown.stays + 1, MOST_STAYS);
  const answers = await Promise.all([api(`api/me/receipts?limit=${limit}`, { token }), api("api/me/months", { token })]).catch(refusalText);
  const [receipts, months] = Array.isArray(answers) ? answers : [[], []];
  const clock = new SiteClock(me);
  const none = (text) => el("p", { class: "muted" }, Array.isArray(answers) ? text : answers);
  show(byId("past"),
    el("h2", { id: "past-title" }, t("Past stays")),
    receipts.length ? el("ul", { class: "list" }, receipts.slice(0, shown.stays).map((each) => pastStay(each, clock))) : none(t("No stay has ended yet.")),
    more("stays", receipts.length));
  const link = (month) => el("li", null, el("a", { href: `statement#${new URLSearchParams({ token, month })}` }, monthName(month)));
  show(byId("months"),
    el("h2", { id: "months-title" }, t("Statements")),
    months.length ? el("ul", { class: "list" }, months.slice(0, shown.months).map(link)) : none(""),
    more("months", months.length));
}, 15_000);

onAction("more", ({ what }) => {
  shown[what] += 20;
  refreshRecords();
});
addEventListener("hashchange", () => location.reload());

repeat(async () => {
  try {
    const before = changes;
    const latest = await api("api/me", { token });
    if (!schedule) await useLanguage(latest.language);
    const cars = (whose) => whose?.stays.filter((stay) => stay.car).length;
    if (cars(latest) < cars(me)) refreshRecords();
    if (before === changes) render(latest);
  } catch (error) {
    if (!schedule) await useLanguage();
    const refused = error.status === 401;
    show(byId("connection"), !refused && `${refusalText(error)} ${t("Trying again…")}`);
    if (!refused) return;
    [byId("own").hidden, byId("notice").hidden] = [true, false];
    show(byId("name"), "Ampherd");
    show(byId("footer"));
    show(byId("notice"), notice(t("This link does not work"), t("Ask the site’s operator for a new one.")));
  }
}, 2000);
