// The history's tables and figures.

import { el, empty, pill, sum, table } from "./dom.js";
import { count, duration, kw, kwh, money, ms, number, price, share } from "./format.js";

export const MOST_ROWS = 200;

const STATES = {
  "plan": "Charging as planned",
  "waiting": "Waiting for its planned hours",
  "awaiting-plan": "Being planned",
  "charge-now": "Charging at once",
  "urgent": "Hurrying",
  "no-plan": "Charging without a plan",
  "spare-room": "Using spare room",
  "overstay": "Past its departure time",
  "keep-awake": "Charging slowly, to avoid a pause",
  "resting": "Resting between two starts",
  "waking": "Being woken, as it took nothing",
  "regulation": "Regulating",
  "limit": "Held by a limit",
  "peak": "Held back to avoid a peak",
  "waiting-for-room": "Waiting for room",
  "meter-silent": "Held back, as a meter was silent",
  "car-limit": "Limited by the car",
  "cost-cap": "Cost cap reached",
  "complete": "Charged",
  "shutdown": "Daemon stopping",
  "charger-silent": "Charger silent",
  "not-recorded": "Not recorded",
};
const SHORTFALLS = {
  "left-early": "Left early",
  "too-little-time": "Too little time",
  "limit": "Too little room",
  "peak": "Peak charge",
  "cost-cap": "Cost cap",
  "meter-silent": "Meter silent",
  "charger": "Charger fault",
  "car": "Car took less",
  "daemon-stopped": "Daemon stopped",
};

export function stateLabel({ state, limited_by: limit, offered_kw: offered, drawn_kw: drawn }) {
  if (state === "limit" && limit) return `Held by the limit of ${limit}`;
  const isIgnored = offered > 1 && drawn < 0.1 && !["charger-silent", "complete", "waking"].includes(state);
  return isIgnored ? "Offered power, and took none" : (STATES[state] ?? state);
}

const lasted = (lengthMs) => (lengthMs < 60_000 ? `${number(lengthMs / 1000, 0)} s` : duration(lengthMs));
const withNote = (text, note) => [text, note && el("small", null, note)];
export const section = (title, ...content) => el("section", { class: "stack tight" }, el("h3", null, title), content);
export const facts = (...pairs) => pairs.map(([name, value]) => el("div", null, el("dt", null, name), el("dd", null, value)));

/** A table whose cells know their headings, which a phone shows beside them. */
function pastTable(columns, rows, whenEmpty) {
  if (!rows.length) return empty(whenEmpty);
  const made = table(columns, rows, { className: "past" });
  for (const row of made.tBodies[0].rows) {
    for (const cell of row.cells) cell.dataset.heading = columns[cell.cellIndex][0];
  }
  return [made, rows.length === MOST_ROWS && el("small", null, `Only the latest ${MOST_ROWS} are shown.`)];
}

export function dayFigures({ samples }, currency) {
  const hours = (sample) => sample.recorded_s / 3600;
  const peaks = samples.map((sample) => sample.peak_kw).filter((peak) => peak != null);
  const prices = samples.map((sample) => sample.price_per_kwh);
  return facts(
    ["Highest load", peaks.length ? kw(Math.max(...peaks)) : "No reading"],
    ["Cars drew", `≈ ${kwh(sum(samples, (sample) => sample.cars_kw * hours(sample)))}`],
    ["Most cars at once", number(Math.max(...samples.map((sample) => sample.cars)), 0)],
    ["Price per kWh", [...new Set([Math.min(...prices), Math.max(...prices)].map((each) => price(each, currency)))].join(" to ")],
  );
}

export function monthTable(months, clock) {
  const name = new Intl.DateTimeFormat("en-GB", { timeZone: "UTC", month: "long", year: "numeric" });
  const saving = ({ saving, unregulated_cost: unregulated, currency }) =>
    withNote(money(saving, currency), unregulated > 0 && share(saving / unregulated));
  return [
    pastTable([
      ["Month", (month) => withNote(name.format(ms(`${month.month}-01`)), `${count(Math.round(month.recorded_h), "hour")} recorded`)],
      ["Peak", (month) => (month.peak_kw == null ? "–" : withNote(kw(month.peak_kw), clock.dateAndTime(ms(month.peak_start)))), "number"],
      ["Whole site", (month) => (month.site_kwh == null ? "–" : kwh(month.site_kwh)), "number"],
      ["Cars", (month) => kwh(month.energy_kwh), "number"],
      ["Stays", (month) => withNote(number(month.stays, 0), month.short_stays > 0 && `${number(month.short_stays, 0)} short`), "number"],
      ["Drivers’ cost", (month) => money(month.cost, month.currency), "number"],
      ["Saving", saving, "number"],
    ], months, "Nothing has been recorded yet."),
    el("small", null, "The peak is the highest mean load of one billing interval, so a brief load counts for little. ",
      "The saving is against charging each car at full power from its arrival. A stay counts in the month in which it ended."),
  ];
}

export function stayTable(stays, clock) {
  const open = ({ receipt }) => el("button", {
    class: "small", "data-action": "past-stay", "data-charger": receipt.charger_id, "data-session": receipt.session,
    "data-arrival": receipt.arrival, "aria-label": `Details of the stay at ${receipt.charger_id} from ${clock.dateAndTime(ms(receipt.arrival))}`,
  }, "Details");
  const short = ({ receipt }) =>
    receipt.shortfall_kwh > 0 && el("span", { class: "short" }, withNote(kwh(receipt.shortfall_kwh), SHORTFALLS[receipt.shortfall_reason]));
  return pastTable([
    ["Charger", ({ receipt, driver_name: name }) => withNote(receipt.charger_id, name ?? receipt.driver)],
    ["Arrived", ({ receipt }) => clock.dateAndTime(ms(receipt.arrival)), "when"],
    ["Left", ({ receipt }) => clock.dateAndTime(ms(receipt.departure)), "when"],
    ["Drew", ({ receipt }) => kwh(receipt.energy_kwh), "number"],
    ["Cost", ({ receipt }) => money(receipt.cost, receipt.currency), "number"],
    ["Short", short, "number"],
    [el("span", { class: "unseen" }, "Details"), open, "number long"],
  ], stays, "No such stay has ended.");
}

export function problemTable(problems, clock, whenEmpty) {
  const length = ({ began, ended, times }) =>
    withNote(ended ? lasted(ms(ended) - ms(began)) : pill("Still open", "warn"), times > 1 && `On and off, ${times} times`);
  return pastTable([
    ["Problem", (problem) => pill(problem.title, problem.is_grave ? "bad" : "warn"), "when"],
    ["Began", (problem) => clock.dateAndTime(ms(problem.began)), "when"],
    ["Lasted", length, "when"],
    ["What was seen", (problem) => withNote(problem.message, problem.advice), "long"],
  ], problems, whenEmpty);
}

export function wishTable(asked, clock) {
  return pastTable([
    ["From", (wish) => withNote(clock.dateAndTime(ms(wish.since)), wish.charge_now && "Charge now")],
    ["Energy", (wish) => withNote(kwh(wish.wanted_kwh), wish.energy_guessed && "Assumed")],
    ["Departure", (wish) => withNote(clock.dateAndTime(ms(wish.departure)), wish.departure_guessed && "Assumed")],
  ], asked);
}

/** Neighbouring steps with one label become one row. */
export function stateTable(steps, clock) {
  const rows = [];
  for (const step of steps) {
    const [label, length] = [stateLabel(step), ms(step.end) - ms(step.start)];
    if (rows.at(-1)?.label !== label) rows.push({ label, start: ms(step.start), length: 0, offered: 0, drawn: 0 });
    const row = rows.at(-1);
    row.length += length;
    row.offered += (step.offered_kw ?? NaN) * length;
    row.drawn += step.drawn_kw * length;
  }
  return pastTable([
    ["State", (row) => row.label],
    ["From", (row) => clock.dateAndTime(row.start), "when"],
    ["For", (row) => lasted(row.length), "number"],
    ["Offered", (row) => (Number.isNaN(row.offered) ? "–" : kw(row.offered / row.length)), "number"],
    ["Drew", (row) => kw(row.drawn / row.length), "number"],
  ], rows);
}
