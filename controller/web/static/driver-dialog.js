// Adding or editing one driver, with their own link and their personal data.

import { api, reporter, transformerPath } from "./api.js";
import { byId, el, onAction, show } from "./dom.js";
import { kwh, weekText } from "./format.js";

const TEXTS = ["bay", "email", "language"];
const NUMBERS = ["monthly_fee", "car_phases"];

export class DriverDialog {
  /** `changed` gets a sentence that says what was done. */
  constructor(changed) {
    this.changed = changed;
    this.dialog = byId("driver");
    this.fields = byId("details").elements;
    const reporting = reporter(byId("driver-message"));
    byId("details").addEventListener("submit", reporting((event) => {
      event.preventDefault();
      return this.save();
    }));
    onAction("new-link", reporting(() => this.changeLink("POST", this.link && "Make a new link? The old one stops working.")));
    onAction("revoke-link", reporting(() => this.changeLink("DELETE", "Take the link away? The code on the charger then reaches this driver’s stays again.")));
    onAction("erase", reporting(() => this.erase()));
    onAction("copy-link", () => {
      byId("own-link").select();
      // The newer clipboard API exists only on pages with TLS.
      document.execCommand("copy");
    });
    this.open = reporting((driver, site) => this.show(driver, site));
  }

  get path() {
    return `api/drivers/${this.driver.id}`;
  }

  /** A new driver has no id. */
  async show(driver, site) {
    [this.driver, this.link] = [driver, null];
    for (const name of ["name", "priority", ...TEXTS, ...NUMBERS]) this.fields[name].value = driver[name] ?? "";
    this.fields.tags.value = (driver.tags ?? []).join("\n");
    this.fields.blocked.checked = Boolean(driver.blocked);
    this.fields.earlier_stays.checked = true;
    this.opened = driver.id ? this.typed() : {};
    this.render();
    if (!this.dialog.open) this.dialog.showModal();
    if (!driver.id) this.fields.name.focus();
    const link = driver.has_link ? await api(`${this.path}/link`) : null;
    if (driver !== this.driver) return;
    this.link = link;
    this.render();
    if (site) await this.offerBays(site.transformers);
  }

  async offerBays(transformers) {
    const bays = await Promise.all(transformers.map(async ({ id }) =>
      (await api(`${transformerPath(id)}/bays`)).filter((bay) => !bay.owner)
        .map(({ charger }) => (transformers.length > 1 ? `${id}/${charger}` : charger))));
    show(byId("bays"), bays.flat().map((value) => el("option", { value })));
  }

  typed() {
    const text = (name) => this.fields[name].value.trim() || null;
    return {
      name: this.fields.name.value,
      tags: this.fields.tags.value.split(/[\n,;]/).map((tag) => tag.trim()).filter(Boolean),
      priority: Number(text("priority")),
      blocked: this.fields.blocked.checked,
      ...Object.fromEntries(TEXTS.map((name) => [name, text(name)])),
      ...Object.fromEntries(NUMBERS.map((name) => [name, text(name) && Number(text(name))])),
    };
  }

  /** Sends only what was edited, since the driver may have chosen a language meanwhile. */
  async save() {
    const form = byId("details");
    if (form.ariaBusy === "true") return;
    const body = Object.fromEntries(Object.entries(this.typed())
      .filter(([name, value]) => JSON.stringify(value) !== JSON.stringify(this.opened[name])));
    const isNew = !this.driver.id;
    const path = `${isNew ? "api/drivers" : this.path}?earlier_stays=${this.fields.earlier_stays.checked}`;
    form.ariaBusy = "true";
    const saved = await api(path, { method: isNew ? "POST" : "PATCH", body }).finally(() => (form.ariaBusy = "false"));
    this.changed(`${saved.name} is ${isNew ? "added" : "saved"}.`);
    if (!isNew) return this.dialog.close();
    await this.show(saved);
    byId("more").querySelector("button").focus();
  }

  async changeLink(method, question) {
    if (question && !confirm(question)) return;
    this.link = await api(`${this.path}/link`, { method });
    this.driver.has_link = Boolean(this.link);
    this.render();
    this.changed();
  }

  async erase() {
    if (!confirm(`Erase ${this.driver.name} for good? Print their last statement first: it will no longer have their name.`)) return;
    await api(this.path, { method: "DELETE" });
    this.dialog.close();
    this.changed("The driver is erased. Their energy and amounts stay in the site’s totals, under no name.");
  }

  render() {
    const { driver } = this;
    const part = (title, ...content) => el("section", { class: "stack tight" }, el("h3", null, title), content);
    show(byId("driver-title"), driver.id ? driver.name : "Add a driver");
    show(byId("more"), driver.id
      ? [
        part("Their own link", this.linkPart()),
        part("Their usual week", el("p", { class: "muted" }, describe(driver.schedule))),
        part("Personal data", el("div", { class: "row" },
          el("a", { class: "button", href: `${this.path}/export` }, "Export"),
          el("button", { class: "bad", "data-action": "erase" }, "Erase"))),
      ]
      : el("p", { class: "muted" }, "A driver needs a tag or a bay to be billed. Once they are saved, you can make their own link here."));
  }

  linkPart() {
    const button = (action, label) => el("button", { "data-action": action }, label);
    if (!this.link) {
      return [
        el("p", { class: "muted" }, "With it they set their usual week, and see their stays and statements. The code on the charger then cannot touch their stays."),
        el("div", { class: "row" }, !this.driver.has_link && button("new-link", "Make their link")),
      ];
    }
    return [
      el("img", { class: "own-code", src: this.link.qr, alt: "QR code of the link" }),
      el("input", { id: "own-link", "data-key": this.link.url, readonly: "", value: this.link.url, "aria-label": "The link" }),
      el("div", { class: "row" }, button("copy-link", "Copy"), button("new-link", "Replace"), button("revoke-link", "Take away")),
    ];
  }
}

function describe({ departures, energy_kwh: energy, minimum_kwh: minimum }) {
  const parts = [weekText(departures), energy && `wants ${kwh(energy)}`, minimum && `${kwh(minimum)} at once`];
  return parts.filter(Boolean).join(" · ") || "Not set. They set it through their own link.";
}
