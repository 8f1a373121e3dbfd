// The operator's other tabs: circuits and phases, regulation, and receipts.

import { bar, el, empty, pill, sum, table } from "./dom.js";
import { count, kw, kwh, money, ms, number, share } from "./format.js";

export const RECEIPTS_SHOWN = 100;

export function limitTable({ limits }) {
  const amount = (field) => (limit) => (limit[field] == null ? "–" : `${number(limit[field])} ${limit.unit}`);
  const load = (limit) => limit.measured ?? limit.base + limit.offered;
  const usage = (limit) => {
    const [base, all] = [Math.max(limit.base, 0) / limit.maximum, load(limit) / limit.maximum];
    return bar([0, all, all > 1 ? "bad" : "cars"], [0, Math.min(base, all), "base"]);
  };
  return [
    table([
      ["Limit", (limit) => limit.name, "title"],
      ["In use", usage, "usage"],
      ["Share", (limit) => `${limit.measured == null ? "≈ " : ""}${share(load(limit) / limit.maximum)}`, "number"],
      ["Measured", amount("measured"), "number"],
      ["Other load", amount("base"), "number"],
      ["Offered to cars", amount("offered"), "number"],
      ["Maximum", amount("maximum"), "number"],
    ], limits, { className: "limits-table cards" }),
    limits.length === 1 && empty("This transformer has no circuits and no limit per phase in the configuration."),
  ];
}

export function regulationTables(offer, settlements, clock, currency) {
  const ahead = offer.filter((slot) => ms(slot.end) > clock.now);
  const hours = (slot) => `${clock.brief(ms(slot.start))}–${clock.time(ms(slot.end))}`;
  const capacity = [["Up", (slot) => kw(slot.up_kw), "number"], ["Down", (slot) => kw(slot.down_kw), "number"]];
  const half = (title, remark, content) =>
    el("div", { class: "stack tight" }, el("h3", null, title, " ", el("small", null, remark)), el("div", { class: "scroll" }, content));
  const offered = ahead.length
    ? table([["Time", hours], ...capacity, ["State", (slot) => (slot.firm ? pill("Firm", "good") : pill("Planned"))]], ahead)
    : empty("Nothing is on offer.");
  const delivered = settlements?.length
    ? table([
      ["Hour", hours],
      ...capacity,
      ["Called", (hour) => kwh(hour.called_kwh), "number"],
      ["Delivered", (hour) => kwh(hour.delivered_kwh), "number"],
      ["Precision", (hour) => (hour.broken ? pill(`${share(hour.precision)}, not held`, "warn") : share(hour.precision)), "number"],
      ["Earned", (hour) => money(hour.earned, currency), "number"],
    ], settlements)
    : unavailable(settlements, "No regulation was delivered in the last two days.");
  const earned = settlements?.length && `${money(sum(settlements, (hour) => hour.earned), currency)} earned in the last two days`;
  return el("div", { class: "halves" }, half("Offered", "up is less charging", offered), half("Delivered", earned || "", delivered));
}

export function receiptTable(filed, sums, clock) {
  if (!filed?.length) return unavailable(filed, "No receipt matches.");
  const about = (estimated) => estimated && el("abbr", { title: "Partly estimated" }, "≈ ");
  const receipts = filed.map(({ receipt, transformer, driver_name: name }) => ({ ...receipt, transformer, name }));
  const story = ({ transformer, charger_id: charger, session, arrival }) => `history?${new URLSearchParams({ transformer, charger, session, arrival })}`;
  const time = (field) => (each) => each[field] && clock.dateAndTime(ms(each[field]));
  return [
    table([
      ["Charger", (each) => (each.stays ? `All ${count(each.stays, "stay")}` : el("a", { href: story(each) }, each.charger_id)), "title"],
      ["Driver", (each) => each.name ?? each.driver, "driver"],
      ["Arrived", time("arrival")],
      ["Left", time("departure")],
      ["Energy", (each) => [about(each.energy_estimated), kwh(each.energy_kwh)], "number"],
      ["Short", (each) => each.shortfall_kwh > 0 && el("span", { class: "warn" }, kwh(each.shortfall_kwh)), "number"],
      ["Cost", (each) => [about(each.price_estimated), money(each.cost, each.currency)], "number"],
      ["Saving", (each) => money(each.unregulated_cost - each.cost, each.currency), "number"],
    ], receipts, { className: "cards", keyOf: (each) => `${each.charger_id}/${each.session}`, footer: Array.isArray(sums) ? sums : [] }),
    receipts.length === RECEIPTS_SHOWN && empty(`These are the latest ${count(RECEIPTS_SHOWN, "receipt")}. The sums and the export hold them all.`),
  ];
}

/** Records are undefined until they are loaded, and have a `failure` if that went wrong. */
const unavailable = (records, none) => empty(records ? (records.failure ?? none) : "Loading…");
