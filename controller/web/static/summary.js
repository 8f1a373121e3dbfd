// One stay at a glance: when the car is ready, what it does now and why, and what it costs.

import { bar, el, pill } from "./dom.js";
import { SiteClock, kw, kwh, money, ms, number, price, share } from "./format.js";
import { planChart } from "./plan-chart.js";
import { isCharged, isDrawing, isIdle, isShort, reasonOf } from "./reasons.js";
import { t } from "./texts.js";

export function staySummary(stay) {
  const { car, plan, currency } = stay;
  const clock = new SiteClock(stay);
  const ahead = (plan?.slots ?? []).filter((slot) => ms(slot.end) > clock.now);
  const { tone } = reasonOf(car, plan);
  return [
    el("div", { class: "stack tight" },
      el("div", null, isDrawing(car)
        ? pill(t("Charging at {power}", { power: kw(car.power_kw) }), tone || "good")
        : pill(t("Not charging now"), tone === "good" ? "" : tone)),
      el("h2", { class: "headline", "aria-live": "polite" }, headline(car, plan, clock)),
      el("p", { class: "muted" }, whyNow(car, plan, ahead, clock, currency))),
    isShort(car) && el("p", { class: "note warn", role: "alert" }, whyShort(car, plan, clock)),
    !car.blocked && progress(car),
    ahead.some((slot) => slot.power_kw) && planChart(car, ahead, clock, currency),
    costs(car, car.blocked ? null : plan, currency),
  ];
}

/** What the car will lack is an empty outline, so that it cannot be taken for progress. */
export function progressBar(car) {
  const of = (energyKwh) => (car.wanted_kwh ? energyKwh / car.wanted_kwh : 1);
  const lacking = isShort(car) ? [[1 - Math.min(of(car.shortfall_kwh), 1), 1, "lacking"]] : [];
  return bar([0, of(car.delivered_kwh), "cars"], ...lacking);
}

function headline(car, plan, clock) {
  if (car.blocked) return t("Charging is blocked");
  if (isCharged(car)) return t("Your car is ready");
  if (isShort(car)) return t("{energy} short at {time}", { energy: kwh(car.shortfall_kwh), time: clock.brief(ms(car.departure)) });
  if (car.reason === "meter-silent" && !isDrawing(car)) return t("Charging is on hold");
  if (isIdle(car) && !car.silent) return t("Waiting for the car");
  if (!plan) return t("Planning…");
  const ready = plan.ready_at && ms(plan.ready_at);
  return ready > clock.now ? t("Ready by {time}", { time: clock.brief(ready) }) : t("Still charging");
}

function whyNow(car, plan, ahead, clock, currency) {
  const next = ahead.find((slot) => slot.power_kw);
  const { sentence } = reasonOf(car, plan);
  if (car.reason !== "waiting" || car.silent || car.blocked || !next || next === ahead[0]) return sentence;
  const [now, then] = [ahead[0], next].map((slot) => price(slot.price_per_kwh, currency));
  const time = clock.brief(ms(next.start));
  if (plan.avoids_peak) return `${t("It waits until {time}.", { time })} ${sentence}`;
  return next.price_per_kwh < ahead[0].price_per_kwh && now !== then
    ? t("It waits until {time}, when the price falls from {now} to {then} per kWh.", { time, now, then })
    : t("It waits until {time}, when it suits the site better.", { time });
}

function whyShort(car, plan, clock) {
  if (ms(car.departure) <= clock.now) return t("The departure time has passed. Set a new one to get a plan.");
  if (plan?.limited_by === "cost_cap") return t("Your wish cannot be met within your cost cap.");
  if (isIdle(car)) return t("Your wish cannot be met while the car takes nothing. Check the cable, and the car’s own timer.");
  return plan?.limited_by === "max_kw"
    ? t("Your wish cannot be met: the car cannot charge that fast. Leave later, or ask for less.")
    : t("Your wish cannot be met: the site has too little power to spare. Leave later, or ask for less.");
}

function progress(car) {
  const target = car.target_soc == null ? "" : ` → ${share(car.target_soc)}`;
  return el("div", { class: "stack tight" },
    progressBar(car),
    el("p", { class: "spread" },
      el("span", null, el("strong", null, number(car.delivered_kwh)), " ", t("of {energy}", { energy: kwh(car.wanted_kwh) })),
      car.soc != null && el("span", null, t("Battery"), " ", el("strong", null, share(car.soc)), target)));
}

function costs(car, plan, currency) {
  const figure = (label, value, tone) => el("div", null, el("dt", null, label), el("dd", { class: tone }, money(value, currency)));
  const saving = plan ? plan.unregulated_cost - plan.expected_cost : 0;
  return el("div", { class: "stack tight" },
    el("dl", { class: "figures" },
      figure(t("Cost so far"), car.cost),
      plan && figure(t("Expected cost"), plan.expected_cost),
      plan && (saving > -0.005 ? figure(t("Saving"), saving, "good") : figure(t("Extra cost"), -saving))),
    plan && el("small", null, t("Against charging at full power from plug-in."), plan.price_estimated && ` ${t("Some prices are estimates.")}`));
}
