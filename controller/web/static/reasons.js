// Why a car draws what it does: a label for tables, a tone, and a sentence for its driver.

import { t } from "./texts.js";

const REASONS = {
  "plan": ["Charging as planned", "good", () => t("It charges in the best hours before you leave.")],
  "waiting": ["Waiting", "", () => t("It waits for better hours before you leave.")],
  "awaiting-plan": ["Being planned", "", () => t("Your charge is being planned.")],
  "charge-now": ["Charging at once", "good", () => t("It charges at once, whatever the price.")],
  "urgent": ["Hurrying", "good", () => t("It charges as fast as it can, because time is short.")],
  "no-plan": ["Charging unplanned", "warn", () => t("There is no plan just now, so it charges when there is room.")],
  "spare-room": ["Using spare room", "good", () => t("It uses power that no other car needs.")],
  "overstay": ["Past departure", "", () => t("The departure time has passed, so it charges when there is room.")],
  "keep-awake": ["Kept awake", "good", () => t("It charges slowly, to spare the car another pause.")],
  "resting": ["Resting", "", () => t("It rests for a few minutes, so that the car is not switched on and off too often.")],
  "waking": ["Waking the car", "warn", () => t("The car takes nothing, so charging is stopped and started again to wake it.")],
  "regulation": ["Regulating", "good", () => t("Its power is adjusted for a moment, to help balance the grid.")],
  "limit": ["Held by a limit", "warn", () => t("The site is at its power limit, and shares what there is.")],
  "peak": ["Avoiding a peak", "", () => t("It holds back, so that the site does not set a costly new peak.")],
  "waiting-for-room": ["Waiting for room", "warn", () => t("It starts as soon as other cars have made room.")],
  "meter-silent": ["Meter silent", "warn", () => t("The site’s meter is not reporting, so charging is held at a safe level.")],
  "car-limit": ["Limited by the car", "", () => t("The car takes less than it is offered. It may be nearly full, or have its own timer or limit.")],
  "cost-cap": ["Cost cap reached", "warn", () => t("Your cost cap has been reached.")],
  "complete": ["Charged", "", () => t("The car has the energy you asked for.")],
  "shutdown": ["At fallback", "warn", () => t("The charging controller is stopping, so charging is held at a safe level.")],
};

const NEGLIGIBLE = 0.05;

export const isDrawing = (car) => car.power_kw > NEGLIGIBLE;
export const isShort = (car) => car.shortfall_kwh > NEGLIGIBLE;
export const isCharged = (car) => !car.blocked && car.wanted_kwh - car.delivered_kwh <= NEGLIGIBLE;
/** It is offered power that it needs, and takes none. */
export const isIdle = (car) => car.setpoint_kw > 0 && !isDrawing(car) && !isCharged(car);

/** One state for a car. What is measured goes before the reason for its setpoint. */
export function reasonOf(car, plan) {
  const state = (label, tone, sentence) => ({ label, tone, sentence });
  if (car.blocked) return state("Driver blocked", "bad", t("Charging is blocked for this driver. Ask the operator."));
  if (car.silent) return state("Charger silent", "bad", t("The charger is not reporting, so these figures may be out of date."));
  const [label, tone, sentence] = REASONS[car.reason] ?? [car.reason, "", () => ""];
  if (isCharged(car) && !isDrawing(car)) return state("Charged", "", REASONS.complete[2]());
  if (isIdle(car) && car.reason !== "waking") {
    return state("Not drawing", "warn", t("The car is offered power but takes none. It may be starting, asleep or full, or have its own timer."));
  }
  if (isShort(car) && tone === "good") return state("Will be short", "warn", t("It charges as much as it can."));
  if (plan?.avoids_peak && ["plan", "waiting"].includes(car.reason)) {
    return state(car.reason === "plan" ? "Charging under the peak" : label, tone,
      t("The site pays for its monthly peak, so not every car can charge in the cheapest hours."));
  }
  return state(label, isShort(car) ? tone || "warn" : tone, sentence());
}
