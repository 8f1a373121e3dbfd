// The operator's page: what is fetched when, and where it is shown.

import { api, chargerPath, repeat, sentenceOf, transformerPath } from "./api.js";
import { bayTable } from "./cars.js";
import { LoadChart } from "./chart.js";
import { RECEIPTS_SHOWN, limitTable, receiptTable, regulationTables } from "./details.js";
import { byId, el, onAction, pill, show } from "./dom.js";
import { SiteClock, addDays } from "./format.js";
import "./nav.js";
import { heading, peakNote, tiles, transformerLink, transformerList, troubleList, troublesOf } from "./overview.js";
import { StationPanel } from "./stations.js";
import { StayDialog } from "./stay-dialog.js";
import { setUpTabs } from "./tabs.js";

let site;
let failure;
/** The chosen transformer's live state, and its records from the store. */
let live;
let records = {};
let tab = "cars";
let allTroubles = false;
const saving = new Set();

const chart = new LoadChart(byId("chart"), byId("readout"));
const dialog = new StayDialog(() => refresh());
const stations = new StationPanel(() => refresh());

function chosenTransformer() {
  const chosen = site.transformers.find(({ id }) => transformerLink(id) === location.hash);
  return (chosen ?? site.transformers[0]).id;
}

const refresh = repeat(async () => {
  try {
    site = await api("api/site");
    const chosen = chosenTransformer();
    const path = transformerPath(chosen);
    const hasStations = site.transformers.find(({ id }) => id === chosen).has_stations;
    const [status, plans, outlook, bays, connectors] = await Promise.all([
      api(path), api(`${path}/plans`), api(`${path}/outlook`), api(`${path}/bays`),
      hasStations ? api(`${path}/connectors`) : [], dialog.refresh(),
    ]);
    const isAnother = status.transformer !== live?.status.transformer;
    [live, failure] = [{ status, plans, outlook, bays, connectors }, null];
    if (isAnother) {
      records = {};
      refreshRecords();
    }
  } catch (error) {
    if (error.status === 401) location.reload();
    failure = sentenceOf(error);
  }
  render();
}, 1000);

// Records are fetched separately from the live state, so that a slow store delays nothing else.
const refreshRecords = repeat(async () => {
  if (!live) return;
  const path = transformerPath(live.status.transformer);
  const wanted = {
    receipts: tab === "receipts" && `api/receipts?${receiptQuery()}&limit=${RECEIPTS_SHOWN}`,
    sums: tab === "receipts" && `api/receipts/totals?${receiptQuery()}`,
    peak: live.status.month_peak_kw != null && `${path}/peak`,
    settlements: tab === "regulation" && `${path}/settlements`,
    totals: `${path}/totals`,
  };
  const target = records;
  for (const [name, source] of Object.entries(wanted)) {
    if (!source) continue;
    target[name] = await api(source).catch((error) => ({ failure: sentenceOf(error) }));
    render();
  }
}, 5000);

function receiptQuery() {
  const query = new URLSearchParams({ transformer: live.status.transformer });
  const [first, last] = [byId("first-day").value, byId("last-day").value];
  if (first) query.set("since", `${first}T00:00`);
  if (last.length === 10) query.set("until", `${addDays(last, 1)}T00:00`);
  for (const name of ["driver", "charger"]) {
    if (byId(`receipt-${name}`).value.trim()) query.set(name, byId(`receipt-${name}`).value.trim());
  }
  return query;
}

function render() {
  document.body.classList.toggle("offline", Boolean(failure));
  show(byId("pulse"), failure ? pill("Not live", "bad") : pill("Live", "good"));
  renderTrouble();
  if (!site) return;
  const clock = new SiteClock(site);
  show(byId("clock"), clock.dateAndTime(clock.now), " ", el("small", null, site.timezone));
  byId("sidebar").hidden = site.transformers.length === 1;
  show(byId("transformers"), transformerList(site, chosenTransformer(), byId("find-transformer").value));
  if (live) renderTransformer(live, clock);
}

function renderTrouble() {
  const troubles = site ? troublesOf(site) : [];
  if (failure) troubles.unshift({ rank: 0, message: `${failure} What you see is out of date.` });
  const box = byId("trouble");
  box.hidden = !troubles.length;
  box.classList.toggle("grave", troubles[0]?.rank === 0);
  show(box, troubleList(site ?? { transformers: [] }, troubles, allTroubles));
  document.title = `${troubles.length ? "⚠ " : ""}${live ? `${live.status.transformer} · ` : ""}Ampherd`;
}

function renderTransformer({ status, plans, outlook, connectors }, clock) {
  byId("tab-stations").hidden = !connectors.length;
  byId("tab-regulation").hidden = !site.sells_regulation && !outlook.regulation.length;
  if (byId(`tab-${tab}`).hidden) return byId("tab-cars").click();
  show(byId("heading"), heading(site, status));
  show(byId("tiles"), tiles(status, plans, records.totals));
  byId("peak").hidden = status.month_peak_kw == null || !records.peak?.peak_per_kw;
  if (!byId("peak").hidden) show(byId("peak"), peakNote(records.peak, status.currency));
  chart.update(status, outlook, clock);
  byId("qr-link").href = `qr${transformerLink(status.transformer)}`;
  byId("export").href = `api/receipts.csv?${receiptQuery()}`;
  const view = { search: byId("find-car").value, order: byId("car-order").value, saving };
  if (tab === "cars") show(byId("car-table"), bayTable(live, clock, view));
  if (tab === "stations") stations.render(status.transformer, connectors);
  if (tab === "limits") show(byId("limits"), limitTable(status));
  if (tab === "regulation") show(byId("regulation"), regulationTables(outlook.regulation, records.settlements, clock, status.currency));
  if (tab === "receipts") show(byId("receipt-table"), receiptTable(records.receipts, records.sums, clock));
}

async function boost({ transformer, charger, session }, on) {
  show(byId("car-message"));
  saving.add(charger);
  render();
  try {
    await api(`${chargerPath(transformer, charger)}/stay`, { method: "PATCH", body: { session, charge_now: on } });
  } catch (error) {
    show(byId("car-message"), `${charger}: ${sentenceOf(error)}`);
    byId("car-message").scrollIntoView({ block: "nearest" });
  }
  saving.delete(charger);
  refresh();
}

setUpTabs((chosen) => {
  tab = chosen;
  render();
  refreshRecords();
});
onAction("boost", (car) => boost(car, true));
onAction("unboost", (car) => boost(car, false));
onAction("open", ({ transformer, charger }) => {
  const connector = transformer === live?.status.transformer && live.connectors.find((each) => each.charger === charger);
  if (!connector || connector.session) return dialog.open(transformer, charger);
  // It has no stay to show, and what can be done about it is under Stations.
  byId("tab-stations").click();
  stations.focus(charger);
});
onAction("expand", () => {
  allTroubles = !allTroubles;
  render();
});
addEventListener("hashchange", refresh);
for (const id of ["find-transformer", "find-car", "car-order", "first-day", "last-day"]) byId(id).addEventListener("input", render);
for (const id of ["first-day", "last-day", "receipt-driver", "receipt-charger"]) byId(id).addEventListener("input", refreshRecords);
byId("receipt-driver").addEventListener("focus", async () => {
  const drivers = await api("api/drivers").catch(() => []);
  show(byId("driver-names"), drivers.map(({ name }) => el("option", { value: name })));
});
byId("skip").addEventListener("click", (event) => {
  // The part after the # names the transformer.
  event.preventDefault();
  byId("main").focus();
});
