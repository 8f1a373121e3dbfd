// Statements to print: a driver's own with `#token=…&month=…`, or the operator's without a token.

import { api } from "./api.js";
import { byId, el, empty, onAction, show } from "./dom.js";
import { language, refusalText, t, translationNote, useLanguage } from "./texts.js";

const { token, ...query } = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
const read = (format) => {
  const asked = new URLSearchParams(token ? { ...query, language } : query);
  return api(`api/${token ? "me/statement" : "statements"}${format}?${asked}`, { token: token && encodeURIComponent(token), asText: true });
};
const report = (error) => show(byId("message"), error.status === 401 ? t("This link does not work") : refusalText(error));

addEventListener("hashchange", () => location.reload());
onAction("print", () => print());
onAction("save", ({ format }) => read(format === "csv" ? ".csv" : "").then((text) => {
  // The byte order mark, which tells Excel that it is UTF-8, is lost in decoding.
  const href = URL.createObjectURL(new Blob([format === "csv" ? "\ufeff" : "", text]));
  el("a", { href, download: `statement-${query.month}.${format}` }).click();
}, report));

if (token) await useLanguage((await api("api/me", { token: encodeURIComponent(token) }).catch(() => null))?.language);
show(byId("tools"),
  el("a", { href: token ? `me#${token}` : `statements#${query.month}` }, `‹ ${t("Back")}`),
  el("button", { class: "push", "data-action": "save", "data-format": "csv" }, "CSV"),
  el("button", { "data-action": "save", "data-format": "json" }, "JSON"),
  el("button", { class: "primary", "data-action": "print" }, t("Print")));
document.title = `${t("Charging statement")} ${query.month}`;

await read(".html").then((page) => {
  // The daemon has escaped all text in it. Its style is left out, as this page links the same.
  const parsed = new DOMParser().parseFromString(page.slice(page.indexOf("<body>")), "text/html");
  const sheets = parsed.querySelectorAll(".sheet[lang]");
  byId("sheets").append(...(sheets.length ? sheets : [empty([t("There is nothing to pay for this month."), " ", translationNote()])]));
}, report);
