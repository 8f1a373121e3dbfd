// The operator's view of one month. Looking at it closes nothing; printing or exporting may.

import { api, reporter } from "./api.js";
import { byId, el, empty, onAction, pill, show, sum, table } from "./dom.js";
import { SiteClock, count, kwh, money, monthName, ms, number, price } from "./format.js";

const MOST_UNASSIGNED = 200;
const reporting = reporter(byId("message"));
let clock;
let found;
let chosenStay;

const sheet = (more) => `statement#${new URLSearchParams({ month: found.month, ...more })}`;
const isOver = () => found.month < clock.today.slice(0, 7);

async function load() {
  const month = byId("month").value;
  history.replaceState(null, "", `#${month}`);
  const answer = await api(`api/statements?month=${month}&preview=true&stays=false`);
  if (month !== byId("month").value) return;
  found = answer;
  render();
}

function render() {
  const { month, closed, statements, totals, warnings } = found;
  show(byId("state"), closed ? pill(`Closed ${clock.date(ms(closed))}`, "good") : pill("Open", "warn"));
  show(byId("outputs"), statements.length > 0 && [
    !closed && isOver() && el("button", { "data-action": "close-month" }, "Close the month"),
    el("a", { class: "button", href: `api/statements.csv?month=${month}` }, "CSV"),
    el("a", { class: "button", href: `api/statements?month=${month}`, download: `statements-${month}.json` }, "JSON"),
    el("a", { class: "button primary", href: sheet() }, "Print all"),
  ]);
  show(byId("notes"), !closed && statements.length > 0 && el("p", { class: "note" }, whenItCloses()), warnings.map((text) => el("p", { class: "note warn" }, text)));
  const search = byId("find").value.toLowerCase();
  const matching = statements.filter((each) => each.driver.toLowerCase().includes(search));
  show(byId("table"), matching.length
    ? table(columns(), matching, { className: "cards", footer: search ? [] : totals })
    : empty(statements.length ? "No driver matches." : "No stay ended in this month, and no fee is due."));
  show(byId("rounding"), totals.filter((total) => total.receipts_cost !== total.energy_cost).map((total) =>
    `The receipts add up to ${money(total.receipts_cost, total.currency)}. The difference is the rounding of each statement. `));
  renderUnassigned(statements.filter((each) => each.kind === "nobody"));
}

function whenItCloses() {
  if (ms(found.closes) <= clock.now) return "Printing or exporting this month closes it for good. Check first that every stay has its driver.";
  return `These figures can still change. The month closes on ${clock.date(ms(found.closes))}, and never changes after that.`;
}

/** Of a total. Its cost is rounded to the cent, which would distort the price of little energy. */
function meanPrice({ currency, energy_kwh: energy }) {
  return sum(found.statements.filter((each) => each.currency === currency), (each) => each.price_per_kwh * each.energy_kwh) / energy;
}

function columns() {
  const amount = (field) => (each) => money(each[field], each.currency);
  const name = (each) => {
    if (!each.kind) return "All";
    const link = el("a", { href: sheet({ driver: each.driver_id ?? each.driver }) }, each.driver);
    return [link, each.kind === "tag" && el("small", null, " tag")];
  };
  return [
    ["Driver", name, "title"],
    ["Stays", (each) => number(each.stay_count, 0), "number"],
    ["Energy", (each) => kwh(each.energy_kwh), "number"],
    ["Per kWh", (each) => (each.energy_kwh ? price(each.price_per_kwh ?? meanPrice(each), each.currency) : "–"), "number"],
    ["Cost", amount("energy_cost"), "number"],
    found.totals.some((total) => total.fee) && ["Fee", amount("fee"), "number"],
    found.vat_percent > 0 && [found.vat_included ? "Of which VAT" : "VAT", amount("vat"), "number"],
    ["Total", (each) => el("strong", null, amount("total")(each)), "number"],
  ].filter(Boolean);
}

function renderUnassigned(statements) {
  const stays = statements.flatMap(({ stays: own, currency }) => own.map((stay) => ({ ...stay, currency })));
  const assign = ({ transformer, charger_id: charger, session, arrival }) => el("button", {
    class: "small", "data-action": "assign", "data-transformer": transformer, "data-charger_id": charger,
    "data-session": session, "data-arrival": arrival,
  }, "Give to a driver");
  byId("unassigned").hidden = !stays.length;
  show(byId("unassigned"),
    el("h2", { id: "unassigned-title" }, "Energy that belongs to nobody"),
    el("p", { class: "muted" }, `${count(stays.length, "stay")} had no tag, in a bay that is no driver’s.`),
    el("div", { class: "scroll" }, table([
      ["Charger", (stay) => stay.charger_id, "title"],
      ["Arrived", (stay) => clock.dateAndTime(ms(stay.arrival))],
      ["Left", (stay) => clock.dateAndTime(ms(stay.departure))],
      ["Energy", (stay) => kwh(stay.energy_kwh), "number"],
      ["Cost", (stay) => money(stay.cost, stay.currency), "number"],
      !found.closed && [el("span", { class: "unseen" }, "Actions"), assign, "number actions"],
    ].filter(Boolean), stays.slice(0, MOST_UNASSIGNED), { className: "cards" })),
    stays.length > MOST_UNASSIGNED && empty(`These are the first ${MOST_UNASSIGNED}. The printed statement has them all.`));
}

onAction("close-month", reporting(async () => {
  if (!confirm(`Close ${monthName(found.month)}? Its statements never change again.`)) return;
  await api(`api/statements/close?month=${found.month}`, { method: "POST" });
  await load();
}));
onAction("assign", reporting(async ({ action, ...stay }) => {
  const drivers = await api("api/drivers");
  chosenStay = stay;
  show(byId("assignee"), el("option", { value: "" }, drivers.length ? "Choose a driver" : "Add a driver first"),
    drivers.map(({ id, name }) => el("option", { value: id }, name)));
  byId("assign").showModal();
}));
onAction("close", () => byId("assign").close());
byId("assign").addEventListener("submit", reporting(async (event) => {
  event.preventDefault();
  byId("assign").close();
  await api(`api/drivers/${byId("assignee").value}/stays`, { method: "POST", body: chosenStay });
  await load();
}));
byId("month").addEventListener("change", reporting(load));
byId("find").addEventListener("input", () => found && render());
// An export may have closed the month.
addEventListener("focus", reporting(async () => found && !found.closed && load()));

await reporting(async () => {
  const [site, months] = await Promise.all([api("api/site"), api("api/statements/months")]);
  const chosen = months.find((month) => `#${month}` === location.hash) ?? months[1] ?? months[0];
  clock = new SiteClock(site);
  show(byId("month"), months.map((month) => el("option", { value: month, selected: month === chosen }, monthName(month))));
  await load();
})();
