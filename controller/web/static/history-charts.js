// The history's two charts. Both use the live chart's time axis, pointer and keys.

import { LOAD, LoadChart, PRICE, gridlines, roundNumbers, scale, stairs } from "./chart.js";
import { svg } from "./dom.js";
import { HOUR_MS, count, kw, kwh, ms } from "./format.js";
import { stateLabel } from "./history-tables.js";

class PastChart extends LoadChart {
  showSteps(from, to, steps, clock) {
    Object.assign(this, { from, to, steps, clock, cursor: null });
    this.draw();
  }

  point(moment, aloud = false) {
    // The arrow keys start from the present, which may lie far outside.
    const isFirstKey = aloud && this.cursor == null;
    super.point(isFirstKey ? this.from : moment, aloud);
  }

  stepAtCursor() {
    return this.cursor && this.steps.find((step) => step.start <= this.cursor && this.cursor < step.end);
  }
}

/** A short stay may hold no full hour. */
function withMinuteTicks(clock) {
  const ticks = (from, to, most) => {
    const step = 60_000 * ([1, 5, 15, 30].find((minutes) => (to - from) / 60_000 / minutes <= most) ?? 60);
    const first = Math.ceil(from / step) * step;
    return Array.from({ length: Math.max(Math.ceil((to - first) / step), 0) }, (_, index) => first + index * step);
  };
  return Object.assign(Object.create(clock), { ticks });
}

export class DayChart extends PastChart {
  showDay({ start, end, samples }, clock, currency) {
    const steps = samples.map((sample) => ({
      start: ms(sample.start), end: ms(sample.end), measured: true, connected: sample.cars,
      load: sample.load_kw, peak: sample.peak_kw, cars: sample.cars_kw,
      base: sample.load_kw == null ? 0 : sample.load_kw - sample.cars_kw,
      limit: sample.limit_kw, price: sample.price_per_kwh,
    }));
    // A grid operator's limit can be zero, and a scale needs some height.
    const highest = Math.max(1, ...steps.map((step) => step.limit));
    this.status = { capacity_kw: highest, price_per_kwh: steps[0].price, currency };
    this.showSteps(ms(start), ms(end), steps, clock);
  }

  describe() {
    const step = this.stepAtCursor();
    return step ? `${super.describe()} · ${count(step.connected, "car")} connected` : super.describe();
  }
}

export class StayChart extends PastChart {
  showStay({ asked, steps }, clock) {
    const shown = steps.map((step) => ({ ...step, start: ms(step.start), end: ms(step.end) }));
    const [from, to] = [shown[0].start, shown.at(-1).end];
    this.asked = asked.map((wish, index) => ({
      start: Math.min(ms(wish.since), to), end: Math.min(ms(asked[index + 1]?.since) || to, to), wanted: wish.wanted_kwh,
    }));
    this.showSteps(from, to, shown, to - from < 3 * HOUR_MS ? withMinuteTicks(clock) : clock);
  }

  loadLayer(x, width) {
    const high = Math.max(1, ...this.steps.flatMap((step) => [step.offered_kw ?? 0, step.drawn_kw]));
    const y = scale(0, high, LOAD);
    const drawn = this.steps.map((step) => `M${x(step.start)} ${y(0)}V${y(step.drawn_kw)}H${x(step.end)}V${y(0)}Z`);
    return [
      gridlines(roundNumbers(0, high), high < 5 ? 1 : 0, y, width),
      svg("text", { x: x(this.from) - 8, y: 10, "text-anchor": "end" }, "kW"),
      svg("path", { class: "fill-cars", d: drawn.join("") }),
      stairs(this.steps, "offered_kw", x, y, "load-line"),
    ];
  }

  priceLayer(x, width) {
    const high = Math.max(1, this.steps.at(-1).delivered_kwh, ...this.asked.map((wish) => wish.wanted));
    const y = scale(0, high, PRICE);
    const rise = this.steps.map((step) => `L${x(step.end)} ${y(step.delivered_kwh)}`);
    return [
      gridlines([0, high], 0, y, width),
      svg("text", { x: width, y: PRICE.top - 7, "text-anchor": "end" }, "kWh"),
      stairs(this.asked, "wanted", x, y, "limit-line"),
      svg("path", { class: "price-line", d: `M${x(this.from)} ${y(0)}${rise.join("")}` }),
    ];
  }

  describe() {
    const step = this.stepAtCursor();
    if (!step) return super.describe();
    const offered = step.offered_kw == null ? "" : ` · offered ${kw(step.offered_kw)}`;
    const span = `${this.clock.dateAndTime(step.start)}–${this.clock.time(step.end)}`;
    return `${span}: ${stateLabel(step)}${offered} · drew ${kw(step.drawn_kw)} · ${kwh(step.delivered_kwh)} so far`;
  }
}
