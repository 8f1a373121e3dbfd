// The form that changes a stay, for drivers and operators alike.

import { clamp, el, show } from "./dom.js";
import { HOUR_MS, SiteClock, addDays, duration, kwh, ms } from "./format.js";
import { isShort } from "./reasons.js";
import { refusalText, t } from "./texts.js";

const DAYS_OFFERED = 14;

export class StayForm {
  /** `send` takes a change, and returns the stay once the daemon has made it. */
  constructor(parent, send) {
    this.send = send;
    this.edited = new Set();
    this.day = el("select", { "aria-label": t("Day of departure") });
    this.time = el("input", { type: "time", "aria-label": t("Time of departure"), required: "" });
    this.amount = el("input", { type: "number", inputmode: "decimal", min: 0, step: "any", required: "", "aria-label": t("Charge wanted") });
    this.amountTitle = el("legend");
    this.guessed = el("p", { class: "note" });
    this.stayLength = el("small");
    this.preview = el("p", { class: "note warn", role: "alert" });
    this.message = el("p", { class: "note", role: "status" });
    this.boost = el("button", { type: "button" });
    this.form = el("form", { class: "stay-form stack" },
      this.guessed,
      el("fieldset", null, el("legend", null, t("Departure"), " ", this.stayLength), el("div", { class: "pair" }, this.day, this.time)),
      el("fieldset", null, this.amountTitle,
        el("div", { class: "stepper" }, this.stepButton("−", t("Less"), -5), this.amount, this.stepButton("+", t("More"), 5))),
      this.preview,
      el("div", { class: "pair" }, el("button", { class: "primary" }, t("Save")), this.boost),
      this.message);
    parent.append(this.form);

    this.form.addEventListener("input", (event) => this.edit(event.target === this.amount ? "amount" : "departure"));
    this.form.addEventListener("submit", (event) => {
      event.preventDefault();
      // Saving a guess confirms it.
      const { departure_guessed: departure, energy_guessed: amount } = this.stay.car;
      this.submit([...this.edited, departure && "departure", amount && "amount"]);
    });
    this.boost.addEventListener("click", () => {
      if (this.form.reportValidity()) this.submit([...this.edited], { charge_now: !this.stay.car.charge_now });
    });
  }

  /** Updates the fields from the stay, except those that the user has edited. */
  update(stay) {
    const { car } = stay;
    if (car.session !== this.stay?.car.session || stay.charger !== this.stay.charger) this.reset();
    this.stay = stay;
    this.clock = new SiteClock(stay);
    if (!this.edited.has("departure")) this.showDeparture(ms(car.departure));
    if (!this.edited.has("amount")) this.showAmount(car);
    show(this.guessed, origin(car));
    show(this.boost, car.charge_now ? t("Back to the plan") : t("Charge now"));
    this.showPreview();
  }

  reset() {
    this.edited.clear();
    show(this.message);
  }

  stepButton(sign, label, step) {
    const button = el("button", { type: "button", "aria-label": label }, sign);
    button.addEventListener("click", () => {
      const steps = Math.floor(Number(this.amount.value) / step) + 1;
      this.amount.value = clamp(steps * step, 0, Number(this.amount.max));
      this.edit("amount");
    });
    return button;
  }

  edit(field) {
    this.edited.add(field);
    show(this.message);
    this.showPreview();
  }

  showDeparture(moment) {
    const { clock } = this;
    const offered = Array.from({ length: DAYS_OFFERED }, (_, days) => addDays(clock.today, days));
    const days = [...new Set([...offered, clock.day(moment)])].sort();
    show(this.day, days.map((day) => el("option", { value: day, "data-key": day }, clock.dayName(day))));
    setValue(this.day, clock.day(moment));
    setValue(this.time, clock.time(moment));
  }

  showAmount(car) {
    this.inPercent = [car.target_soc, car.soc, car.battery_kwh].every((value) => value != null);
    this.amount.max = this.inPercent ? 100 : 10_000;
    setValue(this.amount, this.inPercent ? Math.round(100 * car.target_soc) : Math.round(10 * car.wanted_kwh) / 10);
    show(this.amountTitle, t("Charge wanted"), " ", el("small", null, this.inPercent ? t("% of the battery") : t("kWh since plug-in")));
  }

  /** Warns if even full power cannot meet the request. The site's limits show only in the plan. */
  showPreview() {
    const { car } = this.stay;
    const leftMs = this.time.value && this.clock.moment(this.departure) - this.clock.now;
    show(this.stayLength, leftMs > 0 && t("in {time}", { time: duration(leftMs) }));
    const amount = Number(this.amount.value);
    const neededKwh = this.inPercent ? (amount / 100 - car.soc) * car.battery_kwh : amount - car.delivered_kwh;
    const possibleKwh = (car.max_kw * leftMs) / HOUR_MS;
    let warning = null;
    if (this.edited.size && this.time.value) {
      if (leftMs <= 0) warning = t("That time has passed. Check the day.");
      else if (neededKwh > possibleKwh) warning = t("Too little time: the car can take at most {energy} more by then.", { energy: kwh(possibleKwh) });
    }
    show(this.preview, warning);
  }

  get departure() {
    return `${this.day.value}T${this.time.value}`;
  }

  async submit(fields, more = {}) {
    if (this.form.ariaBusy === "true") return;
    const change = { ...more };
    const amount = Number(this.amount.value);
    if (fields.includes("departure")) change.departure = this.departure;
    if (fields.includes("amount")) Object.assign(change, this.inPercent ? { target_soc: amount / 100 } : { energy_kwh: amount });
    if (!Object.keys(change).length) return this.say(t("Nothing has changed."));
    this.form.ariaBusy = "true";
    this.say(t("Saving and planning…"));
    const typed = () => `${this.departure} ${this.amount.value}`;
    const sent = typed();
    try {
      const stay = await this.send({ session: this.stay.car.session, ...change });
      if (typed() === sent) this.edited.clear();
      if (!stay.car) return;
      this.update(stay);
      if (isShort(stay.car)) this.say(t("Saved, but the car will be {energy} short.", { energy: kwh(stay.car.shortfall_kwh) }), "warn");
      else this.say(t("Saved."));
    } catch (error) {
      this.say(refusalText(error), "bad");
    } finally {
      this.form.ariaBusy = "false";
    }
  }

  say(text, tone = "") {
    this.message.className = `note ${tone}`;
    show(this.message, text);
    this.message.scrollIntoView({ block: "nearest" });
  }
}

/** Where the values come from, if the driver has not stated them for this stay. */
function origin(car) {
  if (car.departure_guessed && car.energy_guessed) return t("The departure and the charge wanted are guesses. Check them, and save.");
  if (car.departure_guessed) return t("The departure is a guess. Check it, and save.");
  if (car.energy_guessed) return t("The charge wanted is a guess. Check it, and save.");
  return car.scheduled && t("The departure is from the usual week. A change here is for this stay only.");
}

/** Setting the same value again would still disturb a picker that is open. */
function setValue(input, value) {
  if (input.value !== String(value)) input.value = value;
}
