// Measured and planned load against the limit, over a strip of prices on the same time axis.

import { clamp, show, svg } from "./dom.js";
import { DAY_MS, HOUR_MS, kw, ms, number, price } from "./format.js";

const HEIGHT = 262;
export const LOAD = { top: 26, bottom: 168 };
export const PRICE = { top: 194, bottom: 238 };
const LEFT = 48;
const KEY_STEP_MS = HOUR_MS / 4;

export class LoadChart {
  constructor(frame, readout) {
    Object.assign(this, { frame, readout, cursor: null });
    new ResizeObserver(() => this.draw()).observe(frame);
    frame.addEventListener("pointermove", (event) => {
      const along = (event.clientX - frame.getBoundingClientRect().left - LEFT) / (frame.clientWidth - LEFT);
      this.point(this.from + along * (this.to - this.from));
    });
    for (const name of ["pointerleave", "blur"]) frame.addEventListener(name, () => this.point(null));
    frame.addEventListener("keydown", (event) => {
      const direction = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
      if (direction && this.clock) this.point((this.cursor ?? this.clock.now) + direction * KEY_STEP_MS, true);
    });
  }

  update(status, outlook, clock) {
    const { now } = clock;
    const measured = outlook.measured.map((sample) => ({
      start: ms(sample.start), end: Math.min(ms(sample.end), now), measured: true,
      load: sample.load_kw, peak: sample.peak_kw, cars: sample.cars_kw,
      base: sample.load_kw == null ? 0 : sample.load_kw - sample.cars_kw,
      limit: sample.limit_kw, price: sample.price_per_kwh,
    }));
    const planned = outlook.planned.map((slot) => ({
      start: Math.max(ms(slot.start), now), end: ms(slot.end),
      load: slot.base_load_kw + slot.cars_kw, cars: slot.cars_kw, base: slot.base_load_kw,
      limit: slot.limit_kw, price: slot.price_per_kwh, estimated: slot.price_estimated,
    }));
    this.from = clamp(measured[0]?.start ?? now, now - DAY_MS / 2, now - HOUR_MS);
    this.to = clamp(planned.at(-1)?.end ?? now, now + HOUR_MS, now + DAY_MS);
    this.steps = [...measured, ...planned]
      .map((step) => ({ ...step, start: Math.max(step.start, this.from), end: Math.min(step.end, this.to) }))
      .filter((step) => step.end > step.start);
    Object.assign(this, { status, clock });
    this.draw();
  }

  point(moment, aloud = false) {
    if (!this.clock) return;
    this.cursor = moment && clamp(moment, this.from, this.to - 1);
    this.readout.ariaLive = aloud ? "polite" : "off";
    this.draw();
  }

  draw() {
    if (!this.clock) return;
    const { clock, from, to, cursor } = this;
    const width = this.frame.clientWidth;
    const x = (moment) => round(LEFT + ((moment - from) / (to - from)) * (width - LEFT));
    const upright = (moment, name) => svg("line", { x1: x(moment), x2: x(moment), y1: 15, y2: PRICE.bottom + 4, class: name });
    const hours = clock.ticks(from, to, Math.floor(width / 70)).filter((moment) => x(moment) < width - 18);
    show(this.frame, svg("svg", { width: "100%", height: HEIGHT },
      svg("g", null, hours.map((moment) =>
        svg("text", { x: x(moment), y: HEIGHT - 4, "text-anchor": "middle" }, clock.time(moment)))),
      svg("g", null, this.loadLayer(x, width)),
      svg("g", null, this.priceLayer(x, width)),
      upright(clock.now, "now-line"),
      svg("text", { x: x(clock.now), y: 10, "text-anchor": "middle", class: "now-label" }, "Now"),
      cursor && upright(cursor, "cursor-line")));
    show(this.readout, this.describe());
  }

  loadLayer(x, width) {
    const { steps, status } = this;
    const values = steps.flatMap((step) => [step.peak ?? step.load ?? 0, step.base, step.base + step.cars]);
    const [low, high] = [Math.min(0, ...values), Math.max(status.capacity_kw, ...values)];
    const y = scale(low, high, LOAD);
    const band = (chosen, low, high, name) => svg("path", {
      class: name,
      d: chosen.map((step) => `M${x(step.start)} ${y(low(step))}V${y(high(step))}H${x(step.end)}V${y(low(step))}Z`).join(""),
    });
    const bands = (chosen) => [
      band(chosen, () => 0, (step) => step.base, "fill-base"),
      band(chosen, (step) => step.base, (step) => step.base + step.cars, "fill-cars"),
    ];
    const measured = steps.filter((step) => step.measured);
    const limits = [...steps, { start: steps.at(-1)?.end ?? this.from, end: this.to, limit: steps.at(-1)?.limit ?? status.capacity_kw }];
    const overloaded = measured.filter((step) => step.peak > step.limit);
    return [
      gridlines(roundNumbers(low, high), high - low < 5 ? 1 : 0, y, width),
      svg("text", { x: LEFT - 8, y: 10, "text-anchor": "end" }, "kW"),
      bands(measured),
      svg("g", { class: "ahead" }, bands(steps.filter((step) => !step.measured))),
      band(overloaded, (step) => step.limit, (step) => step.peak, "fill-bad"),
      stairs(measured, "load", x, y, "load-line"),
      stairs(limits, "limit", x, y, "limit-line"),
      svg("text", { x: width, y: y(limits.at(-1).limit) - 6, "text-anchor": "end", class: "limit-label" }, `Limit ${kw(limits.at(-1).limit)}`),
    ];
  }

  priceLayer(x, width) {
    const { steps, status } = this;
    const prices = [status.price_per_kwh, ...steps.map((step) => step.price)];
    const [low, high] = [Math.min(...prices), Math.max(...prices)];
    const y = scale(low, high, PRICE);
    return [
      gridlines([...new Set([low, high])], high < 1 ? 3 : high < 100 ? 2 : 0, y, width),
      svg("text", { x: width, y: PRICE.top - 7, "text-anchor": "end" }, `${status.currency ?? "Price"} per kWh`),
      stairs(steps.filter((step) => !step.estimated), "price", x, y, "price-line"),
      stairs(steps.filter((step) => step.estimated), "price", x, y, "price-line estimated"),
    ];
  }

  describe() {
    if (!this.cursor) return "Point at the chart, or use the arrow keys in it, to read values.";
    const step = this.steps.find((each) => each.start <= this.cursor && this.cursor < each.end);
    if (!step) return `${this.clock.dateAndTime(this.cursor)}: nothing is known`;
    const load = step.load == null ? "no meter reading" : `${step.measured ? "measured" : "planned"} ${kw(step.load)}`;
    const peak = step.peak == null ? "" : `, peak ${kw(step.peak)}`;
    const cost = `${price(step.price, this.status.currency)} per kWh${step.estimated ? " (estimated)" : ""}`;
    return `${this.clock.dateAndTime(step.start)}: ${load}${peak} · cars ${kw(step.cars)} · limit ${kw(step.limit)} · ${cost}`;
  }
}

const round = (value) => Math.round(10 * value) / 10;

/** Maps the values from `low` to `high` onto a band of the chart. */
export const scale = (low, high, { top, bottom }) => (value) =>
  round(bottom - (high > low ? (value - low) / (high - low) : 0.5) * (bottom - top));

/** About four round numbers from `low` to `high`. */
export function roundNumbers(low, high) {
  const rough = (high - low) / 5;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= rough * 0.999);
  const [first, last] = [Math.ceil(low / step), Math.floor(high / step + 1e-9)];
  return Array.from({ length: last - first + 1 }, (_, index) => (first + index) * step);
}

export const gridlines = (values, digits, y, width) =>
  values.map((value) => [
    svg("line", { x1: LEFT, x2: width, y1: y(value), y2: y(value), class: "gridline" }),
    svg("text", { x: LEFT - 8, y: y(value) + 4, "text-anchor": "end" }, number(value, digits)),
  ]);

/** A stepped line, broken where there is no value. */
export function stairs(steps, field, x, y, name) {
  const known = steps.filter((step) => step[field] != null);
  const pieces = known.map((step, index) =>
    `${known[index - 1]?.end === step.start ? "V" : `M${x(step.start)} `}${y(step[field])}H${x(step.end)}`);
  return svg("path", { d: pieces.join(""), class: name });
}
