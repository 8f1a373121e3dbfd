// A driver's usual week: when they leave on each day, and how much they want.

import { el, show } from "./dom.js";
import { WEEKDAYS, weekdayName } from "./format.js";
import { refusalText, t } from "./texts.js";

export class ScheduleForm {
  /** `send` stores a schedule. */
  constructor(parent, send) {
    this.send = send;
    this.days = WEEKDAYS.map((key) => ({
      key,
      leaves: el("input", { type: "checkbox" }),
      time: el("input", { type: "time", required: "", "aria-label": t("Departure on {day}", { day: weekdayName(key) }) }),
      stays: el("small", null, t("The car stays")),
    }));
    const amount = (more) => el("input", { type: "number", inputmode: "decimal", max: 10_000, step: "any", ...more });
    this.energy = amount({ min: 0.1, placeholder: t("Guess") });
    this.minimum = amount({ min: 0, placeholder: "0" });
    this.message = el("p", { class: "note", role: "status" });
    const field = (input, title, hint) => el("label", { class: "amount-field" }, el("span", null, title, el("small", null, hint)), input);
    this.form = el("form", { class: "stay-form stack" },
      el("div", { class: "stack tight" },
        el("h2", { id: "schedule-title" }, t("Your usual week")),
        el("p", { class: "muted" }, t("Tick the days on which you leave. This is used at every plug-in."))),
      el("div", { class: "week" }, this.days.map(({ key, leaves, time, stays }) =>
        el("div", null, el("label", { class: "row unwrapped" }, leaves, weekdayName(key)), time, stays))),
      field(this.energy, t("Charge wanted, kWh"), t("By each departure. 20 kWh is about 100 km.")),
      field(this.minimum, t("Minimum charge, kWh"), t("Charged at once, at any price.")),
      el("button", { class: "primary" }, t("Save my week")),
      this.message);
    parent.append(this.form);

    this.form.addEventListener("input", ({ target }) => {
      this.isEdited = true;
      show(this.message);
      // A day that is ticked starts with the time of the nearest one before it.
      const index = this.days.findIndex((day) => day.leaves === target);
      const earlier = this.days.slice(0, Math.max(index, 0)).findLast((day) => day.leaves.checked);
      if (index >= 0) this.days[index].time.value ||= earlier?.time.value || "07:00";
      this.showTimes();
    });
    this.form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.submit();
    });
  }

  /** Leaves the fields alone while the driver has changes that are not saved. */
  update(schedule) {
    if (this.isEdited || this.shown === JSON.stringify(schedule)) return;
    this.shown = JSON.stringify(schedule);
    for (const { key, leaves, time } of this.days) {
      leaves.checked = key in schedule.departures;
      time.value = schedule.departures[key]?.slice(0, 5) ?? "";
    }
    this.energy.value = schedule.energy_kwh ?? "";
    this.minimum.value = schedule.minimum_kwh || "";
    this.showTimes();
  }

  showTimes() {
    for (const { leaves, time, stays } of this.days) {
      time.hidden = time.disabled = !leaves.checked;
      stays.hidden = leaves.checked;
    }
  }

  async submit() {
    if (this.form.ariaBusy === "true") return;
    const schedule = {
      departures: Object.fromEntries(this.days.filter((day) => day.leaves.checked).map((day) => [day.key, day.time.value])),
      energy_kwh: this.energy.value ? Number(this.energy.value) : null,
      minimum_kwh: Number(this.minimum.value),
    };
    if (schedule.minimum_kwh > (schedule.energy_kwh ?? Infinity)) return this.say(t("The minimum must not be more than the charge wanted."), "bad");
    this.form.ariaBusy = "true";
    try {
      await this.send(schedule);
      this.isEdited = false;
      this.say(t("Your week is saved."));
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
