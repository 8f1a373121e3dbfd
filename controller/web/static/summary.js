// One stay at a glance: when the car is ready, what it does now and why, and what it costs.

import { bar, el, percent, pill, svg } from "./dom.js";
import { SiteClock, kw, kwh, money, ms, number, price, share } from "./format.js";
import { isCharged, isDrawing, isShort, reasonOf } from "./reasons.js";

const LABEL_PX = 54;
const NARROWEST_SCHEDULE_PX = 280;

export function staySummary(stay) {
  const { car, plan, currency } = stay;
  const clock = new SiteClock(stay);
  const ahead = (plan?.slots ?? []).filter((slot) => ms(slot.end) > clock.now);
  return [
    el("div", { class: "stack tight" },
      el("div", null, isDrawing(car) ? pill(`Charging at ${kw(car.power_kw)}`, "good") : pill("Not charging now")),
      el("h2", { class: "headline", "aria-live": "polite" }, headline(car, plan, clock)),
      el("p", { class: "muted" }, whyNow(car, ahead, clock, currency))),
    isShort(car) && el("p", { class: "note warn", role: "alert" }, whyShort(car, plan, clock)),
    progress(car),
    ahead.some((slot) => slot.power_kw) && schedule(car, ahead, clock),
    costs(car, plan, currency),
  ];
}

export function progressBar(car) {
  const of = (energyKwh) => (car.wanted_kwh ? energyKwh / car.wanted_kwh : 1);
  const lacking = isShort(car) ? [[1 - of(car.shortfall_kwh), 1, "warn"]] : [];
  return bar([0, of(car.delivered_kwh), "cars"], ...lacking);
}

/** The planned power between two moments, as columns that stand on `floor`. */
export function powerColumns(car, slots, [from, to], floor, height) {
  const at = (moment) => (Math.min(Math.max(moment, from), to) - from) / (to - from);
  const runs = [];
  for (const slot of slots) {
    const last = runs.at(-1);
    if (last?.power_kw === slot.power_kw && last.end === slot.start) last.end = slot.end;
    else runs.push({ ...slot });
  }
  const most = Math.max(car.max_kw, ...runs.map((run) => run.power_kw));
  return runs.filter((run) => run.power_kw).map((run) => {
    const tall = Math.max(2, Math.round((height * run.power_kw) / most));
    const [start, end] = [at(ms(run.start)), at(ms(run.end))];
    return svg("rect", {
      x: percent(start), width: percent(end - start), y: floor - tall, height: tall,
      class: "fill-cars", "shape-rendering": "crispEdges",
    });
  });
}

/** "Now", the end, and as many round hours between them as fit in `widthPx`. */
export function timeAxis(clock, [from, to], widthPx, y) {
  const room = LABEL_PX / widthPx;
  const hours = clock.ticks(from, to, Math.max(1, Math.floor(1 / room)))
    .map((moment) => [moment, (moment - from) / (to - from)])
    .filter(([, at]) => at > room && at < 1 - room);
  return [
    svg("text", { y }, "Now"),
    hours.map(([moment, at]) => svg("text", { x: percent(at), y, "text-anchor": "middle" }, clock.time(moment))),
    svg("text", { x: "100%", y, "text-anchor": "end" }, clock.time(to)),
  ];
}

function headline(car, plan, clock) {
  if (isCharged(car)) return "Your car is ready";
  if (isShort(car)) return `${kwh(car.shortfall_kwh)} short at ${clock.brief(ms(car.departure))}`;
  if (!plan) return "Planning…";
  const ready = plan.ready_at && ms(plan.ready_at);
  return ready > clock.now ? `Ready by ${clock.brief(ready)}` : "Nearly ready";
}

function whyNow(car, ahead, clock, currency) {
  const next = ahead.find((slot) => slot.power_kw);
  if (car.reason !== "waiting" || car.silent || !next || next === ahead[0]) return reasonOf(car).sentence;
  const [now, then] = [ahead[0], next].map((slot) => price(slot.price_per_kwh, currency));
  const cheaper = next.price_per_kwh < ahead[0].price_per_kwh && now !== then;
  const cause = cheaper ? `the price falls from ${now} to ${then} per kWh` : "it suits the site better";
  return `It waits until ${clock.brief(ms(next.start))}, when ${cause}.`;
}

function whyShort(car, plan, clock) {
  if (ms(car.departure) <= clock.now) return "The departure time has passed. Set a new one to get a plan.";
  if (plan?.limited_by === "cost_cap") return "Your wish cannot be met within your cost cap.";
  const cause = plan?.limited_by === "max_kw" ? "the car cannot charge that fast" : "the site has too little power to spare";
  return `Your wish cannot be met: ${cause}. Leave later, or ask for less.`;
}

function progress(car) {
  const target = car.target_soc == null ? "" : ` → ${share(car.target_soc)}`;
  return el("div", { class: "stack tight" },
    progressBar(car),
    el("p", { class: "spread" },
      el("span", null, el("strong", null, number(car.delivered_kwh)), ` of ${kwh(car.wanted_kwh)}`),
      car.soc != null && el("span", null, "Battery ", el("strong", null, share(car.soc)), target)));
}

function schedule(car, ahead, clock) {
  const span = [clock.now, Math.max(ms(car.departure), ms(ahead.findLast((slot) => slot.power_kw).end))];
  const start = Math.max(clock.now, ms(ahead.find((slot) => slot.power_kw).start));
  return svg("svg", { class: "schedule", role: "img", "aria-label": `Charging is planned from ${clock.brief(start)}` },
    svg("text", { y: 8 }, "Planned charging"),
    svg("rect", { y: 15, width: "100%", height: 30, rx: 3, class: "fill-track" }),
    powerColumns(car, ahead, span, 45, 30),
    timeAxis(clock, span, NARROWEST_SCHEDULE_PX, 60));
}

function costs(car, plan, currency) {
  const figure = (label, value, tone) => el("div", null, el("dt", null, label), el("dd", { class: tone }, money(value, currency)));
  const saving = plan ? plan.unregulated_cost - plan.expected_cost : 0;
  return el("div", { class: "stack tight" },
    el("dl", { class: "figures" },
      figure("Cost so far", car.cost),
      plan && figure("Expected cost", plan.expected_cost),
      plan && (saving > -0.005 ? figure("Saving", saving, "good") : figure("Extra cost", -saving))),
    plan && el("small", null, "Against charging at full power from plug-in.", plan.price_estimated && " Some prices are estimates."));
}
