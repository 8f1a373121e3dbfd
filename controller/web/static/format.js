// Numbers in the reader's locale; times and money in the site's zone and currency.

import { language, locale, t } from "./texts.js";

export const HOUR_MS = 3_600_000;
export const DAY_MS = 24 * HOUR_MS;
export const ms = Date.parse;

const formats = new Map();

function cached(key, make) {
  if (!formats.has(key)) formats.set(key, make());
  return formats.get(key);
}

export function number(value, digits = 1, options = {}) {
  const format = cached(`${locale} ${digits} ${options.currency}`, () =>
    new Intl.NumberFormat(locale, { minimumFractionDigits: digits, maximumFractionDigits: digits, ...options }));
  // Without this, a tiny negative amount shows as -0.0.
  return format.format(Math.abs(value) < 0.5 * 10 ** -digits ? 0 : value);
}

export const kw = (value) => `${number(value)} kW`;
export const kwh = (value) => `${number(value)} kWh`;
export const share = (value) => `${number(100 * value, 0)}%`;
export const count = (amount, noun) => `${number(amount, 0)} ${noun}${amount === 1 ? "" : "s"}`;
export const byName = new Intl.Collator(undefined, { numeric: true }).compare;

export function money(value, currency, digits = 2) {
  if (/^[A-Z]{3}$/.test(currency)) return number(value, digits, { style: "currency", currency, currencyDisplay: "narrowSymbol" });
  return `${number(value, digits)} ${currency ?? ""}`.trim();
}

export const price = (value, currency) => money(value, currency, Math.abs(value) < 1 ? 3 : 2);

export function duration(lengthMs) {
  const minutes = Math.round(lengthMs / 60_000);
  const hours = Math.floor(minutes / 60);
  return [hours && t("{hours} h", { hours }), (minutes % 60 || !hours) && `${minutes % 60} min`].filter(Boolean).join(" ");
}

/** "2026-01-31" and 1 give "2026-02-01". */
export const addDays = (day, days) => new Date(ms(day) + days * DAY_MS).toISOString().slice(0, 10);

const dateText = (day, options) =>
  cached(JSON.stringify([language, options]), () =>
    new Intl.DateTimeFormat(language === "en" ? "en-GB" : language, { timeZone: "UTC", ...options })).format(ms(day));

/** "2026-01" gives "January 2026". */
export const monthName = (month) => dateText(`${month}-01`, { month: "long", year: "numeric" });

export const WEEKDAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];
const A_MONDAY = "2024-01-01";
export const weekdayName = (key, weekday = "long") => dateText(addDays(A_MONDAY, WEEKDAYS.indexOf(key)), { weekday });

/** Departures by weekday, as "Mon–Fri 07:00, Sat 09:30". */
export function weekText(departures) {
  const runs = [];
  WEEKDAYS.forEach((key, index) => {
    if (departures[key] && departures[key] === departures[WEEKDAYS[index - 1]]) runs.at(-1)[1] = key;
    else if (departures[key]) runs.push([key]);
  });
  return runs.map((run) => `${run.map((key) => weekdayName(key, "short")).join("–")} ${departures[run[0]].slice(0, 5)}`).join(", ");
}

/** The site's wall clock, at the daemon's time. The device's own clock and zone play no part. */
export class SiteClock {
  constructor({ time, timezone }) {
    this.now = ms(time);
    this.format = cached(timezone, () => new Intl.DateTimeFormat("en-GB", {
      timeZone: timezone, hourCycle: "h23",
      year: "numeric", month: "2-digit", day: "2-digit", hour: "2-digit", minute: "2-digit",
    }));
    this.today = this.day(this.now);
  }

  /** As "2026-01-31T07:00". */
  local(moment) {
    const parts = Object.fromEntries(this.format.formatToParts(moment).map((part) => [part.type, part.value]));
    return `${parts.year}-${parts.month}-${parts.day}T${parts.hour}:${parts.minute}`;
  }

  day = (moment) => this.local(moment).slice(0, 10);
  time = (moment) => this.local(moment).slice(11);
  date = (moment) => dateText(this.day(moment), { weekday: "short", day: "numeric", month: "short" });
  dateAndTime = (moment) => `${this.date(moment)}, ${this.time(moment)}`;

  /** The time, with its day unless the context implies it. */
  brief(moment) {
    const aheadMs = moment - this.now;
    if (aheadMs < 20 * HOUR_MS && aheadMs > -4 * HOUR_MS) return this.time(moment);
    const options = Math.abs(aheadMs) < 6 * DAY_MS ? { weekday: "short" } : { day: "numeric", month: "short" };
    return `${dateText(this.day(moment), options)} ${this.time(moment)}`;
  }

  dayName(day) {
    if (day === this.today) return t("Today");
    if (day === addDays(this.today, 1)) return t("Tomorrow");
    return dateText(day, { weekday: "short", day: "numeric", month: "short" });
  }

  /** The inverse of `local`. */
  moment(local) {
    const asUtc = ms(`${local}Z`);
    const corrected = (guess) => guess + asUtc - ms(`${this.local(guess)}Z`);
    return corrected(corrected(asUtc));
  }

  /** Round hours between two moments, no more than about `most` of them. */
  ticks(from, to, most) {
    const step = [1, 2, 3, 6, 12].find((hours) => (to - from) / HOUR_MS / hours <= most) ?? 24;
    const ticks = [];
    // Some zones are half or three quarters of an hour from UTC.
    const first = from - (from % 60_000) + (60 - Number(this.time(from).slice(3))) * 60_000;
    for (let moment = first; moment < to; moment += HOUR_MS) {
      if (Number(this.time(moment).slice(0, 2)) % step === 0) ticks.push(moment);
    }
    return ticks.filter((_, index) => index % Math.ceil(ticks.length / (most + 1)) === 0);
  }
}
