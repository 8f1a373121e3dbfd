// Why a car draws what it does: a label for tables, a tone, and a sentence for its driver.

const REASONS = {
  "plan": ["Charging as planned", "good", "It charges in the best hours before you leave."],
  "waiting": ["Waiting", "", "It waits for better hours before you leave."],
  "awaiting-plan": ["Being planned", "", "Your charge is being planned."],
  "charge-now": ["Boosted", "good", "It charges at once, whatever the price."],
  "urgent": ["Hurrying", "good", "It charges as fast as it can, because time is short."],
  "no-plan": ["Charging unplanned", "warn", "There is no plan just now, so it charges when there is room."],
  "spare-room": ["Using spare room", "good", "It uses power that no other car needs."],
  "overstay": ["Past departure", "", "The departure time has passed, so it charges when there is room."],
  "keep-awake": ["Kept awake", "good", "It charges slowly, to spare the car another pause."],
  "resting": ["Resting", "", "It rests for a few minutes, so that the car is not switched on and off too often."],
  "waking": ["Waking the car", "warn", "The car takes nothing, so charging is stopped and started again to wake it."],
  "regulation": ["Regulating", "good", "Its power is adjusted for a moment, to help balance the grid."],
  "limit": ["Held by a limit", "warn", "The site is at its power limit, and shares what there is."],
  "peak": ["Avoiding a peak", "", "It holds back, so that the site does not set a costly new peak."],
  "waiting-for-room": ["Waiting for room", "warn", "It starts as soon as other cars have made room."],
  "meter-silent": ["Meter silent", "warn", "The site’s meter is not reporting, so charging is held at a safe level."],
  "car-limit": ["Limited by the car", "", "The car takes less than it is offered. It may be nearly full, or have its own timer or limit."],
  "cost-cap": ["Cost cap reached", "warn", "Your cost cap has been reached."],
  "complete": ["Charged", "", "The car has the energy you asked for."],
  "shutdown": ["At fallback", "warn", "The charging controller is stopping, so charging is held at a safe level."],
};

export function reasonOf(car) {
  if (car.silent) {
    return { label: "Charger silent", tone: "bad", sentence: "The charger is not reporting, so these figures may be out of date." };
  }
  const [label, tone, sentence] = REASONS[car.reason] ?? [car.reason, "", ""];
  return { label, tone, sentence };
}

const NEGLIGIBLE = 0.05;

export const isDrawing = (car) => car.power_kw > NEGLIGIBLE;
export const isShort = (car) => car.shortfall_kwh > NEGLIGIBLE;
export const isCharged = (car) => car.wanted_kwh - car.delivered_kwh <= NEGLIGIBLE;
