// The top of the operator's page: problems, the list of transformers, health and key figures.

import { bar, el, pill, sum } from "./dom.js";
import { count, kw, money, number, price, share } from "./format.js";
import { isCharged, isDrawing } from "./reasons.js";

const TROUBLES_AT_FIRST = 3;
const MOST_TROUBLES = 300;

export const transformerLink = (id) => `#${encodeURIComponent(id)}`;

/** The site's problems, the most severe first. One that all transformers have is listed once. */
export function troublesOf(site) {
  const troubles = [];
  if (site.control_trouble) troubles.push({ rank: 0, message: site.control_trouble });
  if (site.broker_trouble) troubles.push({ rank: 0, message: `No broker, so no charger is reached: ${site.broker_trouble}.` });
  const shared = new Map();
  for (const { id, stale, problems } of site.transformers) {
    if (stale && !site.control_trouble) troubles.push({ rank: 0, transformer: id, message: "The controller is not reporting." });
    for (const { kind, message, charger_id: charger } of problems) {
      const trouble = { rank: kind === "overload" ? 0 : !charger ? 1 : kind === "short" ? 2 : 3, kind, transformer: id, charger, message };
      if (charger) troubles.push(trouble);
      else shared.set(message, [...(shared.get(message) ?? []), trouble]);
    }
  }
  for (const same of shared.values()) {
    troubles.push(...(same.length === site.transformers.length ? [{ ...same[0], transformer: null }] : same));
  }
  return troubles.sort((a, b) => a.rank - b.rank);
}

export function troubleList(site, troubles, expanded) {
  const total = troubles.length + sum(site.transformers, (each) => each.problem_count - each.problems.length);
  const shown = troubles.slice(0, expanded ? MOST_TROUBLES : TROUBLES_AT_FIRST);
  const item = ({ kind, transformer, charger, message }) =>
    el("li", { "data-key": charger && `${transformer}/${charger}/${kind}` },
      transformer && site.transformers.length > 1 && el("a", { class: "clip", href: transformerLink(transformer) }, transformer),
      el("span", null, message),
      charger && el("button", {
        class: "small", "data-action": "open", "data-transformer": transformer, "data-charger": charger, "aria-label": `Open ${charger}`,
      }, "Open"));
  return [
    el("div", { class: "row" },
      el("h2", { role: "status" }, total === 1 ? "1 thing needs attention" : `${total} things need attention`),
      total > TROUBLES_AT_FIRST && el("button", { class: "small push", "data-action": "expand", "aria-expanded": String(expanded) },
        expanded ? "Show fewer" : "Show more")),
    el("ul", null, shown.map(item), expanded && total > shown.length && el("li", null, `and ${total - shown.length} more`)),
  ];
}

export function transformerList(site, chosen, search) {
  const matching = site.transformers.filter(({ id }) => id.toLowerCase().includes(search.toLowerCase()));
  return matching.map(({ id, stale, load_kw: load, limit_kw: limit, cars, problem_count: problems }) =>
    el("li", { "data-key": id },
      el("a", { href: transformerLink(id), "aria-current": id === chosen && "page" },
        el("span", { class: "spread" },
          el("strong", { class: "clip", title: id }, id),
          stale ? pill("silent", "bad") : problems > 0 && pill([problems, el("span", { class: "unseen" }, " problems")], "warn")),
        bar([0, load / limit, load > limit ? "bad" : "cars"]),
        el("small", null, `${load == null ? "–" : number(load, 0)} of ${number(limit, 0)} kW · ${count(cars, "car")}`))));
}

export function heading(site, { transformer, health, grid_limit_kw: gridLimit }) {
  const title = el("h1", null, transformer);
  if (site.transformers.find(({ id }) => id === transformer)?.stale) return [title, pill("Not reporting", "bad")];
  const meter = { ok: ["Meter live", "good"], silent: ["Meter silent", "bad"], none: ["No meter"] }[health.meter];
  return [
    title,
    pill(...meter),
    site.broker_trouble ? pill("Broker lost", "bad") : pill("Broker connected", "good"),
    health.prices === "ok" ? pill("Prices known", "good") : pill("Prices estimated", "warn"),
    health.planner === "ok" ? pill("Planner working", "good") : pill("Planner failing", "bad"),
    gridLimit != null && pill(`Grid limit ${kw(gridLimit)}`, "warn"),
  ];
}

export function tiles(status, plans, totals) {
  const { cars, currency } = status;
  const limit = Math.min(status.capacity_kw, status.grid_limit_kw ?? Infinity);
  const tile = (label, value, unit, detail, tone = "") =>
    el("div", { class: "card stack" },
      el("dt", null, label),
      el("dd", { class: `figure ${tone}` }, value, " ", el("small", null, unit)),
      el("dd", { class: "detail" }, detail));
  const saving = (label, { cost, unregulated_cost: unregulated }) =>
    tile(label, money(unregulated - cost, currency), unregulated > 0 && share(1 - cost / unregulated),
      `Against ${money(unregulated, currency)} unregulated`);
  return [
    tile("Load", status.load_kw == null ? "–" : number(status.load_kw), `of ${kw(limit)}`,
      `Cars use ${number(sum(cars, (car) => car.power_kw))} of ${kw(status.room_kw)}`, status.load_kw > limit ? "bad" : ""),
    tile("Cars", number(cars.length, 0), "connected",
      `${cars.filter(isDrawing).length} charging, ${cars.filter(isCharged).length} charged`),
    tile("Price now", price(status.price_per_kwh, currency), "per kWh",
      status.health.prices === "ok" ? "What drivers pay" : "An estimate"),
    saving("Expected saving", {
      cost: sum(plans, (plan) => plan.expected_cost),
      unregulated_cost: sum(plans, (plan) => plan.unregulated_cost),
    }),
    totals?.stays
      ? saving(`Saved in ${totals.days} days`, totals)
      : tile("Saved so far", "–", "", totals ? (totals.failure ?? "No stay has ended lately") : "Adding up…"),
  ];
}

export function peakNote(peak, currency) {
  const figure = (text) => el("strong", null, text);
  return [
    el("p", null, "The month’s peak so far is ", figure(kw(peak.month_peak_kw)), `, at ${money(peak.peak_per_kw, currency)} per kW. `,
      el("span", { class: "muted" }, `It is the highest ${peak.peak_minutes}-minute mean, so a load counts in full only once it has lasted that long.`)),
    peak.saved > 0 && el("p", null, "Keeping it down saves the site about ", figure(money(peak.saved, currency, 0)), " this month. ",
      el("span", { class: "muted" }, `The plans reach ${kw(peak.expected_peak_kw)}, where every car in its cheapest hours would reach ${kw(peak.peak_without_kw)}. `,
        `The cars that are here now pay ${money(peak.drivers_extra_cost, currency)} more for that.`)),
  ];
}
