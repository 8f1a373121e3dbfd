// The log of who changed what.

import { el, empty, table } from "./dom.js";
import { ms, weekText } from "./format.js";

export const CHANGES_SHOWN = 200;

const ACTORS = {
  "operator": "The operator",
  "driver": "The driver’s own link",
  "bay-code": "The code on the charger",
  "mqtt": "An MQTT client",
  "command-line": "The command line",
  "daemon": "The daemon",
  "unknown": "Not known",
};

export function changeTable(entries, drivers, clock) {
  if (!entries.length) return empty("Nothing has been changed yet.");
  const names = new Map(drivers.map(({ id, name }) => [id, name]));
  const action = ({ action: words }) =>
    el("span", { class: /refused|wrong/.test(words) && "bad" }, words[0].toUpperCase() + words.slice(1).replaceAll("-", " "));
  const subject = ({ driver_id: id, charger_id: charger }) => [id && (names.get(id) ?? "An erased driver"), charger].filter(Boolean).join(" · ");
  return [
    table([
      ["What", action, "title"],
      ["When", (entry) => clock.dateAndTime(ms(entry.time)), "unbroken"],
      ["By", (entry) => [ACTORS[entry.actor] ?? entry.actor, " ", el("small", null, entry.address)]],
      ["Concerns", subject],
      ["New values", (entry) => valuesText(entry.details, clock), "whole"],
    ], entries, { className: "cards" }),
    entries.length === CHANGES_SHOWN && empty(`These are the latest ${CHANGES_SHOWN} changes.`),
  ];
}

function valuesText(values, clock) {
  return Object.entries(values).map(([name, value]) => {
    if (name === "schedule") return valuesText(value, clock);
    if (name === "departures") value = weekText(value);
    if (name === "departure") value = clock.dateAndTime(/(Z|[+-]\d\d:\d\d)$/.test(value) ? ms(value) : clock.moment(value));
    const text = typeof value === "boolean" ? (value ? "yes" : "no") : [value ?? []].flat().join(", ");
    return `${name.replaceAll("_", " ").replace("kwh", "kWh")}: ${text || "none"}`;
  }).join(" · ");
}
