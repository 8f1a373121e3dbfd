// Small charts for a phone: planned power and prices over one time axis, each with its scale.

import { clamp, percent, svg } from "./dom.js";
import { kw, ms, price } from "./format.js";
import { t } from "./texts.js";

const LABEL_PX = 54;
const NARROWEST_PX = 280;
const BAND_PX = 34;
const TITLE_PX = 17;

const along = ([from, to]) => (moment) => (clamp(moment, from, to) - from) / (to - from);
const highestKw = (car, slots) => Math.max(car.max_kw, ...slots.map((slot) => slot.power_kw));

/** The planned power between two moments, as columns that stand on `floor`. */
export function powerColumns(car, slots, span, floor, height) {
  const [at, most, runs] = [along(span), highestKw(car, slots), []];
  for (const slot of slots) {
    const last = runs.at(-1);
    if (last?.power_kw === slot.power_kw && last.end === slot.start) last.end = slot.end;
    else runs.push({ ...slot });
  }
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
    svg("text", { y }, t("Now")),
    hours.map(([moment, at]) => svg("text", { x: percent(at), y, "text-anchor": "middle" }, clock.time(moment))),
    svg("text", { x: "100%", y, "text-anchor": "end" }, clock.time(to)),
  ];
}

export function planChart(car, ahead, clock, currency) {
  const span = [clock.now, Math.max(ms(car.departure), ms(ahead.findLast((slot) => slot.power_kw).end))];
  const start = Math.max(clock.now, ms(ahead.find((slot) => slot.power_kw).start));
  const second = TITLE_PX + BAND_PX + 8;
  return chart(t("Charging is planned from {time}", { time: clock.brief(start) }), clock, span, second, [
    band(0, t("Planned charging"), `0 – ${kw(highestKw(car, ahead))}`),
    powerColumns(car, ahead, span, TITLE_PX + BAND_PX, BAND_PX),
    priceBand(second, ahead, span, currency),
  ]);
}

export function priceChart(slots, clock, currency) {
  const span = [clock.now, ms(slots.at(-1).end)];
  return chart(t("Price per kWh"), clock, span, 0, priceBand(0, slots, span, currency));
}

function chart(label, clock, span, lastTop, layers) {
  const bottom = lastTop + TITLE_PX + BAND_PX + 15;
  return svg("svg", { class: "schedule", height: bottom + 2, role: "img", "aria-label": label },
    layers, timeAxis(clock, span, NARROWEST_PX, bottom));
}

const band = (top, title, range) => [
  svg("text", { y: top + 11 }, title),
  svg("text", { x: "100%", y: top + 11, "text-anchor": "end" }, range),
  svg("rect", { y: top + TITLE_PX, width: "100%", height: BAND_PX, rx: 3, class: "fill-track" }),
];

function priceBand(top, slots, span, currency) {
  const [at, prices] = [along(span), slots.map((slot) => slot.price_per_kwh)];
  const [low, high] = [Math.min(...prices), Math.max(...prices)];
  const y = (value) => top + TITLE_PX + 4 + (BAND_PX - 8) * (high > low ? (high - value) / (high - low) : 0.5);
  const line = (slot, end, from, to) => svg("line", {
    x1: percent(at(ms(slot.start))), x2: percent(at(ms(end))), y1: y(from), y2: y(to),
    class: `price-step${slot.price_estimated ? " estimated" : ""}`,
  });
  return [
    band(top, t("Price per kWh"), [...new Set([low, high].map((value) => price(value, currency)))].join(" – ")),
    slots.map((slot, index) => [
      index > 0 && prices[index - 1] !== prices[index] && line(slot, slot.start, prices[index - 1], prices[index]),
      line(slot, slot.end, prices[index], prices[index]),
    ]),
  ];
}
