// The table of connected cars.

import { el, empty, percent, pill, svg, table } from "./dom.js";
import { DAY_MS, HOUR_MS, byName, kw, kwh, ms, number } from "./format.js";
import { isDrawing, isShort, reasonOf } from "./reasons.js";
import { powerColumns, progressBar, timeAxis } from "./summary.js";

const MOST_ROWS = 250;
const NARROWEST_TIMELINE_PX = 150;

/** `saving` holds the chargers whose boost request is still pending. */
export function carTable(status, plans, clock, { search, order, saving }) {
  if (!status.cars.length) return empty("No car is connected.");
  const troubled = new Set(status.health.problems.map((problem) => problem.charger_id));
  const rank = {
    trouble: (car) => -troubled.has(car.id),
    name: () => 0,
    departure: (car) => ms(car.departure),
    power: (car) => -car.power_kw,
  }[order];
  const cars = status.cars
    .filter((car) => `${car.id} ${reasonOf(car).label}${isShort(car) ? " short" : ""}`.toLowerCase().includes(search.toLowerCase()))
    .sort((a, b) => rank(a) - rank(b) || byName(a.id, b.id));
  if (!cars.length) return empty("No car matches.");

  const planOf = new Map(plans.map((plan) => [plan.charger_id, plan]));
  const lastDeparture = Math.max(clock.now + HOUR_MS, ...status.cars.map((car) => ms(car.departure)));
  const span = [clock.now, Math.min(lastDeparture, clock.now + DAY_MS)];
  const axis = svg("svg", { class: "timeline", role: "img", "aria-label": "Planned charging until departure" },
    timeAxis(clock, span, document.querySelector(".timeline")?.clientWidth || NARROWEST_TIMELINE_PX, 14));
  const columns = [
    ["Charger", (car) => el("div", { class: "clip", title: car.id }, car.id), "name"],
    ["State", (car) => (saving.has(car.id) ? pill("Saving…") : state(car, planOf.get(car.id), clock)), "state"],
    ["Power", power, "number power"],
    ["Charge", progress, "progress"],
    [axis, (car) => timeline(car, planOf.get(car.id), span)],
    ["Leaves", (car) => [car.guessed && el("abbr", { title: "The departure or the energy is a guess" }, "≈ "), clock.brief(ms(car.departure))], "number leaves"],
    [el("span", { class: "unseen" }, "Actions"), (car) => actions(status.transformer, car), "number actions"],
  ];
  return [
    table(columns, cars.slice(0, MOST_ROWS), { className: "cars-table", keyOf: (car) => car.id }),
    cars.length > MOST_ROWS && empty(`${cars.length - MOST_ROWS} more cars are not shown. Search to find them.`),
  ];
}

function state(car, plan, clock) {
  const { label, tone } = reasonOf(car);
  const waits = car.reason === "waiting" && !car.silent;
  const next = waits && plan?.slots.find((slot) => slot.power_kw && ms(slot.start) > clock.now);
  return pill(next ? `${label} until ${clock.brief(ms(next.start))}` : label, tone);
}

function power(car) {
  return el("span", { class: !isDrawing(car) && "muted", title: `Offered ${kw(car.setpoint_kw)}` }, kw(car.power_kw));
}

function progress(car) {
  return [
    el("small", null, `${number(car.delivered_kwh)} of ${kwh(car.wanted_kwh)}`),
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
    class: "small", "aria-label": `${label} ${car.id}`, "data-action": action,
    "data-transformer": transformer, "data-charger": car.id, "data-session": car.session,
  }, label);
  return [car.charge_now ? button("unboost", "Unboost") : button("boost", "Boost"), button("open", "Change")];
}
