// The sheet of QR codes, one transformer at a time.

import { api, chargerPath, sentenceOf, transformerPath } from "./api.js";
import { byId, el, onAction, show } from "./dom.js";
import { byName } from "./format.js";

/** By charger. Replaced when another sheet starts loading, which ends the loading of this one. */
let links = new Map();

function say(text, tone = "") {
  byId("message").className = `note ${tone}`;
  show(byId("message"), text);
}

const reporting = (job) => (argument) => job(argument).catch((error) => say(sentenceOf(error), "bad"));
const linkPath = (charger) => `${chargerPath(byId("transformer").value, charger)}/link`;

const label = ({ transformer, charger, url, qr }) =>
  el("li", { class: "card label stack", "data-key": charger },
    el("h2", null, charger),
    el("small", null, transformer),
    el("img", { src: qr, alt: `QR code for ${charger}` }),
    el("p", null, "Scan to say when you leave and how much you need"),
    el("div", { class: "row screen-only" },
      el("a", { href: url, target: "_blank", "aria-label": `Open the page of ${charger}` }, "Open"),
      el("button", { class: "small", "data-action": "revoke", "data-charger": charger, "aria-label": `Revoke ${charger}` }, "Revoke")));

function render() {
  const all = [...links.values()].sort((a, b) => byName(a.charger, b.charger));
  show(byId("sheet"), all.map(label));
  byId("unreachable").hidden = !all.some(({ url }) => /^(localhost|127\..*|\[::1\])$/.test(new URL(url).hostname));
}

async function loadSheet(more = []) {
  const loading = (links = new Map());
  render();
  const known = await api(`${transformerPath(byId("transformer").value)}/chargers`);
  const chargers = [...new Set([...known, ...more])].filter((charger) => !/^\.\.?$/.test(charger)).sort(byName);
  for (const charger of chargers) {
    say(`Making code ${loading.size + 1} of ${chargers.length}…`);
    const link = await api(linkPath(charger));
    if (loading !== links) return;
    loading.set(charger, link);
    render();
  }
  say(!chargers.length && "No charger is listed or connected. Add one by the id in its MQTT topics.");
}

async function fetchLink(charger) {
  const sheet = links;
  sheet.set(charger, await api(linkPath(charger)));
  render();
}

onAction("revoke", reporting(async ({ charger }) => {
  if (!confirm(`Revoke the code of ${charger}? The printed one will stop working.`)) return;
  await api(linkPath(charger), { method: "DELETE" });
  await fetchLink(charger);
  say(`${charger} has a new code. Print it, and replace the old one.`);
}));

byId("revoke-all").addEventListener("click", reporting(async () => {
  if (!confirm("Revoke the codes of all chargers on all transformers? Every printed one will stop working.")) return;
  await api("api/links", { method: "DELETE" });
  await loadSheet([...links.keys()]);
  say("All chargers have new codes. Print them, and replace the old ones.");
}));

byId("add").addEventListener("submit", reporting(async (event) => {
  event.preventDefault();
  const charger = byId("new-charger").value.trim();
  if (!charger || /[/+#]/.test(charger)) return say("An id is one level of an MQTT topic, without /, + or #.", "bad");
  await fetchLink(charger);
  event.target.reset();
  say(`${charger} is on the sheet.`);
}));

byId("transformer").addEventListener("change", reporting(() => loadSheet()));
byId("print").addEventListener("click", () => print());

reporting(async () => {
  const { transformers } = await api("api/site");
  show(byId("transformer"), transformers.map(({ id }) =>
    el("option", { value: id, selected: `#${encodeURIComponent(id)}` === location.hash }, id)));
  await loadSheet();
})();
