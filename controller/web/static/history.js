// The history's page. `?transformer=`, with `&charger=` and `&session=`, opens one stay.

import { api, sentenceOf, transformerPath } from "./api.js";
import { byId, el, empty, onAction, show } from "./dom.js";
import { SiteClock, addDays, kwh, money, ms } from "./format.js";
import { DayChart, StayChart } from "./history-charts.js";
import {
  MOST_ROWS, dayFigures, facts, monthTable, problemTable, section, stateTable, stayTable, wishTable,
} from "./history-tables.js";
import { setUpTabs } from "./tabs.js";

const dayChart = new DayChart(byId("day-chart"), byId("day-readout"));
const stayChart = new StayChart(byId("past-stay-chart"), byId("past-stay-readout"));
let clock;
let tab = "days";
let latestCall = 0;

const path = () => transformerPath(byId("transformer").value);
const isDay = (text) => /^(19[7-9]|2[01]\d)\d-\d\d-\d\d$/.test(text);
const endOf = (day) => isDay(day) && `${addDays(day, 1)}T00:00`;

function read(part, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value);
  return api(`${path()}/history/${part}?${new URLSearchParams(given)}`);
}

/** `load` fetches, and returns the function that shows. Only the latest call shows anything. */
async function present(load) {
  const call = ++latestCall;
  try {
    const render = await load();
    if (call !== latestCall) return;
    show(byId("failure"));
    render();
  } catch (error) {
    if (error.status === 401) location.reload();
    if (call === latestCall) show(byId("failure"), sentenceOf(error));
  }
}

const TABS = {
  async days() {
    const chosen = isDay(byId("day").value) ? byId("day").value : clock.today;
    const span = { since: `${chosen}T00:00`, until: endOf(chosen), limit: MOST_ROWS };
    const [day, stays, problems, status] = await Promise.all([
      read(`days/${chosen}`), read("stays", span), read("problems", span), api(path()).catch(() => ({})),
    ]);
    const currency = stays[0]?.receipt.currency ?? status.currency;
    return () => {
      const isRecorded = day.samples.length > 0;
      byId("later").disabled = chosen >= clock.today;
      byId("day-plot").hidden = !isRecorded;
      show(byId("day-figures"), isRecorded && dayFigures(day, currency));
      if (isRecorded) dayChart.showDay(day, clock, currency);
      show(byId("day-lists"),
        !isRecorded && empty("No load was recorded on this day."),
        problems.length > 0 && section("Problems", problemTable(problems, clock)),
        stays.length > 0 && section("Stays that ended", stayTable(stays, clock)));
    };
  },

  async months() {
    const months = await read("months");
    return () => show(byId("months"), monthTable(months, clock));
  },

  async stays() {
    const stays = await read("stays", {
      until: endOf(byId("stays-until").value), charger: byId("stays-charger").value.trim(),
      short: byId("stays-short").checked, limit: MOST_ROWS,
    });
    return () => show(byId("stay-list"), stayTable(stays, clock));
  },

  async problems() {
    const problems = await read("problems", { until: endOf(byId("problems-until").value), limit: MOST_ROWS });
    return () => show(byId("problem-list"), problemTable(problems, clock, "No problem has been recorded."));
  },
};

const refresh = () => clock && present(TABS[tab]);

async function loadStay({ charger, session, arrival }) {
  const stay = await read("stay", { charger, session, arrival });
  const { receipt, asked, steps, problems } = stay;
  return () => {
    show(byId("past-stay-title"), [receipt.charger_id, stay.driver_name ?? receipt.driver].filter(Boolean).join(" · "));
    show(byId("past-stay-summary"),
      el("p", { class: `note ${receipt.shortfall_kwh > 0 ? "warn" : ""}` }, stay.explanation),
      el("dl", { class: "facts" }, facts(
        ["Arrived", clock.dateAndTime(ms(receipt.arrival))],
        ["Left", clock.dateAndTime(ms(receipt.departure))],
        [receipt.energy_estimated ? "Drew, estimated" : "Drew", kwh(receipt.energy_kwh)],
        ["Cost", money(receipt.cost, receipt.currency)],
      )));
    byId("past-stay-plot").hidden = !steps.length;
    show(byId("past-stay-lists"),
      !steps.length && empty("This stay’s course was not recorded, or is no longer kept."),
      asked.length > 0 && section("What was asked for", wishTable(asked, clock)),
      steps.length > 0 && section("What happened", stateTable(steps, clock)),
      problems.length > 0 && section("Problems meanwhile", problemTable(problems, clock)));
    byId("past-stay").showModal();
    if (steps.length) stayChart.showStay(stay, clock);
  };
}

function turnDay(days) {
  byId("day").value = addDays(byId("day").value || clock.today, days);
  refresh();
}

setUpTabs((chosen) => {
  tab = chosen;
  refresh();
});
onAction("past-stay", (stay) => present(() => loadStay(stay)));
byId("close-past-stay").addEventListener("click", () => byId("past-stay").close());
byId("earlier").addEventListener("click", () => turnDay(-1));
byId("later").addEventListener("click", () => turnDay(1));
for (const id of ["transformer", "day", "stays-until", "stays-charger", "stays-short", "problems-until"]) {
  byId(id).addEventListener("change", refresh);
}

const asked = Object.fromEntries(new URLSearchParams(location.search));
await present(async () => {
  const site = await api("api/site");
  return () => {
    clock = new SiteClock(site);
    const options = site.transformers.map(({ id }) => el("option", { value: id, selected: id === asked.transformer }, id));
    show(byId("transformer"), options);
    byId("transformer").hidden = options.length === 1;
    byId("day").value = byId("day").max = clock.today;
  };
});
await refresh();
if (clock && asked.charger && asked.session) await present(() => loadStay(asked));
