// The operator's view of one stay: what its driver sees, the plan's explanation, and the same form.

import { api, chargerPath, sentenceOf } from "./api.js";
import { byId, el, empty, show } from "./dom.js";
import { SiteClock, count, kw, ms } from "./format.js";
import { StayForm } from "./stay-form.js";
import { staySummary } from "./summary.js";

export class StayDialog {
  constructor(changed) {
    this.dialog = byId("stay");
    this.form = new StayForm(byId("stay-form"), async (body) => {
      const { opened } = this;
      const stay = await api(`${opened.path}/stay`, { method: "PATCH", body });
      changed();
      // The dialog may show another charger by now, whose form this must not fill.
      if (opened !== this.opened) return { car: null };
      this.render(stay);
      return stay;
    });
    byId("close-stay").addEventListener("click", () => this.dialog.close());
  }

  async open(transformer, charger) {
    const opened = (this.opened = { path: chargerPath(transformer, charger) });
    show(byId("stay-title"), `${charger} on ${transformer}`);
    this.showOnly("Loading…");
    this.form.reset();
    this.dialog.showModal();
    await this.refresh();
    // Without the store there is no link, and the rest still works.
    opened.link = await api(`${opened.path}/link`).catch(() => null);
    await this.refresh();
  }

  async refresh() {
    const { opened } = this;
    if (!this.dialog.open) return;
    try {
      const stay = await api(`${opened.path}/stay`);
      if (opened === this.opened) this.render(stay);
    } catch (error) {
      show(byId("stay-footer"), el("p", { class: "note bad" }, sentenceOf(error)));
    }
  }

  showOnly(text) {
    show(byId("stay-summary"), empty(text));
    show(byId("stay-explanation"));
    show(byId("stay-footer"));
    byId("stay-form").hidden = true;
  }

  render(stay) {
    const { car, plan } = stay;
    if (!car) return this.showOnly("No car is at this charger.");
    const { link } = this.opened;
    const facts = [
      `Arrived ${new SiteClock(stay).dateAndTime(ms(car.arrival))}`,
      `offered ${kw(car.setpoint_kw)}`,
      `planned with up to ${kw(car.max_kw)}`,
      car.driver && `tag ${car.driver}`,
      count(car.pauses, "pause"),
    ];
    show(byId("stay-summary"), staySummary(stay));
    show(byId("stay-explanation"), plan && `When it was planned: ${plan.explanation}`);
    show(byId("stay-footer"),
      el("small", null, facts.filter(Boolean).join(" · ")),
      link && el("a", { class: "push", href: `driver${new URL(link.url).hash}`, target: "_blank" }, "Open the charger’s page"));
    byId("stay-form").hidden = car.blocked;
    this.form.update(stay);
  }
}
