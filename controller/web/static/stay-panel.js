// One charger as a driver sees it: the car and its form, or what to do while there is none.

import { el, show } from "./dom.js";
import { SiteClock, ms } from "./format.js";
import { priceChart } from "./plan-chart.js";
import { StayForm } from "./stay-form.js";
import { staySummary } from "./summary.js";
import { refusalText, t } from "./texts.js";

export const notice = (title, text) => [el("h2", { class: "headline" }, title), el("p", { class: "muted" }, text)];

export class StayPanel {
  /** `change` sends a change and returns the stay, and `start` starts a waiting car. */
  constructor({ change, start }) {
    this.summary = el("section", { class: "card summary stack", "aria-label": t("Your charge") });
    this.hint = el("p");
    this.button = el("button", { class: "primary" }, t("Start charging"));
    this.message = el("p", { class: "note", role: "status" });
    this.start = el("section", { class: "card stack", "aria-label": t("Start"), hidden: "" }, this.hint, this.button, this.message);
    this.wishes = el("section", { class: "card", "aria-label": t("Your wishes"), hidden: "" });
    this.form = new StayForm(this.wishes, change);
    this.element = el("div", { class: "stack" }, this.summary, this.start, this.wishes);
    this.button.addEventListener("click", async () => {
      this.button.disabled = true;
      const failure = await start().then(() => null, refusalText);
      this.message.classList.toggle("bad", Boolean(failure));
      show(this.message, failure ?? t("Starting…"));
      this.button.disabled = false;
    });
  }

  /** `whenEmpty` says what plugging in will bring. */
  render(stay, whenEmpty) {
    this.start.hidden = !stay.awaits_start || stay.private;
    this.button.hidden = !stay.driver_may_start;
    show(this.hint, stay.driver_may_start ? t("Start here, or hold your tag to the charger.") : t("Hold your tag to the charger to start."));
    if (!stay.awaits_start) show(this.message);
    this.wishes.hidden = !stay.car || stay.car.blocked;
    show(this.summary, stay.car ? staySummary(stay) : withoutCar(stay, whenEmpty));
    if (stay.car) this.form.update(stay);
  }

  showOnly(...content) {
    this.start.hidden = this.wishes.hidden = true;
    show(this.summary, content);
  }
}

function withoutCar(stay, whenEmpty) {
  if (stay.private) return notice(t("This charger is in use"), t("This stay can be changed only through its driver’s own link."));
  if (stay.awaits_start) return notice(t("Your car is plugged in"), t("Its charge has not been started."));
  const clock = new SiteClock(stay);
  const ahead = stay.prices.filter((slot) => ms(slot.end) > clock.now);
  return [notice(t("No car is plugged in"), whenEmpty), ahead.length > 0 && priceChart(ahead, clock, stay.currency)];
}
