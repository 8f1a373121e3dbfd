// The table of the garage: every bay, and who is in it.

import { el, empty, percent, pill, svg, table } from "./dom.js";
import { DAY_MS, HOUR_MS, byName, kw, kwh, ms, number } from "./format.js";
import { powerColumns, timeAxis } from "./plan-chart.js";
import { isDrawing, isShort, reasonOf } from "./reasons.js";
import { progressBar } from "./summary.js";

const MOST_ROWS = 250;
const NARROWEST_TIMELINE_PX = 150;

/** `saving` holds the chargers whose boost request is still pending. */
export function bayTable({ status, plans, bays, connectors }, clock, { search, order, saving }) {
  const by = (items, key) => new Map(items.map((item) => [item[key], item]));
  const [bayAt, carAt, planAt, connectorAt] = [by(bays, "charger"), by(status.cars, "id"), by(plans, "charger_id"), by(connectors, "charger")];
  const problemAt = by(status.health.problems, "charger_id");
  const all = [...new Set([...bayAt.keys(), ...carAt.keys()])].map((id) => {
    const row = { ...bayAt.get(id), id, car: carAt.get(id), plan: planAt.get(id), problem: problemAt.get(id) };
    return { ...row, state: stateOf(row, connectorAt.get(id), clock) };
  });
  if (!all.length) return empty("No charger is listed, and no car is connected.");
  const rank = {
    trouble: ({ car, problem }) => (problem ? 0 : car ? 1 : 2),
    name: () => 0,
    departure: ({ car }) => (car ? ms(car.departure) : Number.MAX_SAFE_INTEGER),
    power: ({ car }) => (car ? -car.power_kw : 1),
  }[order];
  const words = ({ id, car, occupant, owner, state }) => [id, occupant, car?.driver, owner, state.label, car && isShort(car) && "short"];
  const rows = all
    .filter((row) => words(row).filter(Boolean).join("\n").toLowerCase().includes(search.toLowerCase()))
    .sort((a, b) => rank(a) - rank(b) || byName(a.id, b.id));
  if (!rows.length) return empty("No bay matches.");

  const lastDeparture = Math.max(clock.now + HOUR_MS, ...status.cars.map((car) => ms(car.departure)));
  const span = [clock.now, Math.min(lastDeparture, clock.now + DAY_MS)];
  const axis = svg("svg", { class: "timeline", role: "img", "aria-label": "Planned charging until departure" },
    timeAxis(clock, span, document.querySelector(".timeline")?.clientWidth || NARROWEST_TIMELINE_PX, 14));
  const ofCar = (cell) => ({ car, plan }) => car && cell(car, plan);
  const columns = [
    ["Bay", ({ id }) => el("div", { class: "clip", title: id }, id), "title name"],
    ["Driver", driver, "driver"],
    ["State", ({ id, state }) => (saving.has(id) ? pill("Saving…") : pill(state.label, state.tone)), "state"],
    ["Power", ofCar(power), "number power"],
    ["Charge", ofCar(progress), "progress"],
    [axis, ofCar((car, plan) => timeline(car, plan, span)), "plan"],
    ["Leaves", ofCar((car) => leaves(car, clock)), "number leaves"],
    [el("span", { class: "unseen" }, "Actions"), ofCar((car) => actions(status.transformer, car)), "number actions"],
  ];
  return [
    table(columns, rows.slice(0, MOST_ROWS), { className: "cars-table cards", keyOf: (row) => row.id }),
    rows.length > MOST_ROWS && empty(`${rows.length - MOST_ROWS} more bays are not shown. Search to find them.`),
  ];
}

function stateOf({ car, plan, problem }, connector, clock) {
  if (!car && connector?.state === "waiting") return { label: "Waits for a start", tone: "warn" };
  if (!car) return problem ? { label: "Needs attention", tone: "warn" } : { label: "Free", tone: "free" };
  const { label, tone } = reasonOf(car, plan);
  const next = label === "Waiting" && plan?.slots.find((slot) => slot.power_kw && ms(slot.start) > clock.now);
  return { label: next ? `${label} until ${clock.brief(ms(next.start))}` : label, tone };
}

function driver({ car, occupant, owner }) {
  const name = car ? (occupant ?? car.driver ?? "No tag") : owner;
  return name && el("div", { class: `clip ${car && (occupant || car.driver) ? "" : "muted"}`, title: name }, name);
}

function leaves(car, clock) {
  const guess = car.departure_guessed && el("abbr", { title: "A guess" }, "≈ ");
  return el("span", { title: car.scheduled && "By the driver’s usual week" }, guess, clock.brief(ms(car.departure)));
}

function power(car) {
  return el("span", { class: !isDrawing(car) && "muted", title: `Offered ${kw(car.setpoint_kw)}` }, kw(car.power_kw));
}

function progress(car) {
  if (car.blocked) return el("small", null, kwh(car.delivered_kwh));
  return [
    el("small", null, `${number(car.delivered_kwh)} of ${car.energy_guessed ? "≈ " : ""}${kwh(car.wanted_kwh)}`),
    progressBar(car),
    isShort(car) && el("small", { class: "warn" }, `${kwh(car.shortfall_kwh)} short`),
  ];
}

function timeline(car, plan, [from, to]) {
  return svg("svg", { class: "timeline", role: "img" },
    svg("title", null, plan?.explanation ?? "No plan yet"),
    svg("rect", { width: percent((ms(car.departure) - from) / (to - from)), height: 18, rx: 3, class: "fill-track" }),
    powerColumns(car, plan?.slots ?? [], [from, to], 18, 18));
}

function actions(transformer, car) {
  const button = (action, label) => el("button", {
    class: "small", "aria-label": `${label} ${car.id}`, "data-action": action, disabled: car.blocked && action !== "open",
    "data-transformer": transformer, "data-charger": car.id, "data-session": car.session,
  }, label);
  return [car.charge_now ? button("unboost", "Unboost") : button("boost", "Boost"), button("open", "Change")];
}
