// The operator's list of drivers, with the tags that were refused and the log of changes.

import { api, repeat, reporter, sentenceOf } from "./api.js";
import { CHANGES_SHOWN, changeTable } from "./changes.js";
import { byId, el, empty, onAction, pill, show, table } from "./dom.js";
import { DriverDialog } from "./driver-dialog.js";
import { SiteClock, byName, ms } from "./format.js";
import { setUpTabs } from "./tabs.js";

const MOST_ROWS = 300;
const MOST_REFUSED = 5;
const reporting = reporter(byId("message"));
let site;
let drivers = [];
let tab = "list";
let adopted;
let failed = false;

const dialog = new DriverDialog(done);

function done(sentence) {
  if (sentence) show(byId("done"), sentence);
  refresh();
}

const refresh = repeat(async () => {
  try {
    const wanted = ["api/site", "api/drivers", "api/refused-tags", tab === "changes" && `api/changes?limit=${CHANGES_SHOWN}`];
    const [latest, all, refused, changes] = await Promise.all(wanted.map((path) => path && api(path)));
    [site, drivers] = [latest, all.sort((a, b) => byName(a.name, b.name))];
    const clock = new SiteClock(site);
    renderList();
    renderRefused(refused, clock);
    if (changes) show(byId("changes"), changeTable(changes, drivers, clock));
    if (failed) show(byId("message"));
    failed = false;
  } catch (error) {
    if (error.status === 401) location.reload();
    failed = true;
    show(byId("message"), sentenceOf(error));
  }
}, 4000);

function renderList() {
  const search = byId("find").value.trim().toLowerCase();
  const matching = drivers.filter(({ name, tags, bay, email }) => [name, ...tags, bay, email].join("\n").toLowerCase().includes(search));
  const state = (driver) => {
    if (driver.blocked) return pill("Blocked", "bad");
    if (!driver.tags.length && !driver.bay) return pill("No tag or bay", "warn");
    if (Object.keys(driver.schedule.departures).length) return pill("Week set", "good");
    return pill(driver.has_link ? "Has a link" : "No link yet");
  };
  const edit = ({ id, name }) => el("button", { class: "small", "data-action": "edit", "data-id": id, "aria-label": `Edit ${name}` }, "Edit");
  show(byId("table"), matching.length
    ? table([
      ["Name", (driver) => driver.name, "title"],
      ["State", state, "state"],
      ["Tags", (driver) => driver.tags.join(", ")],
      ["Bay", (driver) => driver.bay],
      ["E-mail address", (driver) => driver.email, "whole"],
      ["Priority", (driver) => driver.priority || null, "number"],
      [el("span", { class: "unseen" }, "Actions"), edit, "number actions"],
    ], matching.slice(0, MOST_ROWS), { className: "cards", keyOf: (driver) => driver.id })
    : empty(drivers.length ? "No driver matches." : "There is no driver yet. Add one, or import a CSV file with the columns name, tags, bay and email."),
  matching.length > MOST_ROWS && empty(`${matching.length - MOST_ROWS} more are not shown. Search to find them.`));
}

function renderRefused(refused, clock) {
  byId("refused").hidden = !refused.length;
  show(byId("refused"),
    el("h2", { id: "refused-title" }, "Tags that were just refused"),
    el("ul", { class: "list" }, refused.slice(0, MOST_REFUSED).map(({ tag, charger_id: charger, time }) =>
      el("li", { class: "row", "data-key": tag },
        el("strong", null, tag),
        el("span", { class: "muted" }, `at ${charger}, ${clock.dateAndTime(ms(time))}`),
        el("button", { class: "small push", "data-action": "adopt", "data-tag": tag, "aria-label": `Give ${tag} to a driver` }, "Give to a driver")))));
}

setUpTabs((chosen) => {
  tab = chosen;
  refresh();
});
onAction("edit", ({ id }) => dialog.open(drivers.find((driver) => driver.id === id) ?? {}, site));
onAction("close", ({ dialog: id }) => byId(id).close());
onAction("adopt", ({ tag }) => {
  adopted = tag;
  show(byId("adopt-title"), `Whose tag is ${tag}?`);
  show(byId("adopter"), el("option", { value: "" }, "A new driver’s"), drivers.map(({ id, name }) => el("option", { value: id }, name)));
  byId("adopter").value = "";
  byId("adopt").showModal();
});
byId("adopt").addEventListener("submit", reporting(async (event) => {
  event.preventDefault();
  byId("adopt").close();
  const id = byId("adopter").value;
  if (!id) return dialog.open({ tags: [adopted] }, site);
  const { name } = await api(`api/drivers/${id}/tags`, { method: "POST", body: { tag: adopted } });
  done(`${adopted} is now ${name}’s. They can hold it to the charger again.`);
}));
byId("find").addEventListener("input", renderList);
byId("import").addEventListener("click", () => byId("file").click());
byId("file").addEventListener("change", reporting(async ({ target }) => {
  const [file] = target.files;
  if (!file) return;
  show(byId("done"));
  // So that the same file can be chosen again, once it is corrected.
  const result = await api("api/drivers/import", { method: "POST", file }).finally(() => (target.value = ""));
  const ignored = result.ignored_columns.length ? ` These columns were not used: ${result.ignored_columns.join(", ")}.` : "";
  done(`Imported: ${result.added} added, ${result.changed} changed, ${result.unchanged} as before.${ignored}`);
}));
// A press before this script has loaded would be lost.
byId("add").disabled = byId("import").disabled = false;
