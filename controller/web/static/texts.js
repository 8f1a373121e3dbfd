// What drivers read, in their language. The English text is the key, as in the catalogs.

export const LANGUAGES = { en: "English", de: "Deutsch", nb: "Norsk" };

let catalog = {};
export let language = "en";
/** For numbers. Undefined is the browser's own. */
export let locale;

/** Give it a literal text, so that the test of the catalogs finds it. Values stay plain text. */
export const t = (text, values = {}) =>
  (Object.hasOwn(catalog, text) ? catalog[text] : text).replace(/\{(\w+)\}/g, (whole, name) => values[name] ?? whole);

const codeOf = (tag) => tag.toLowerCase().split("-")[0].replace(/^n[no]$/, "nb");

/** The chosen language, or else the first of the browser's that there is a catalog for. */
export async function useLanguage(chosen) {
  const wanted = [chosen, ...navigator.languages.map(codeOf)].find((code) => Object.hasOwn(LANGUAGES, code)) ?? "en";
  if (wanted === language) return;
  const texts = await fetch(`static/texts.${wanted}.json`).then((answer) => answer.json()).catch(() => null);
  if (!texts) return;
  [catalog, language] = [texts, wanted];
  locale = navigator.languages.find((tag) => codeOf(tag) === wanted && !/^n[no]/.test(tag)) ?? wanted;
  document.documentElement.lang = wanted;
}

export const translationNote = () => language !== "en" && t("This text was translated by a language model.");

/** The daemon's refusals are in English, so those that a driver can meet are worded here. */
export function refusalText(error) {
  const { status, message } = error;
  if (status === undefined) throw error;
  if (status === 0) return t("There is no answer from the charging controller.");
  if (status === 429) return t("That was many changes at once. Wait a few seconds.");
  if (message.startsWith("session:")) return t("That stay has ended.");
  if (message.startsWith("driver: is blocked")) return t("Charging is blocked for this driver. Ask the operator.");
  if (/^departure: .*passed/.test(message)) return t("That time has passed. Check the day.");
  if (message.startsWith("link: this stay")) return t("This stay can be changed only through its driver’s own link.");
  return language === "en" ? error.sentence : t("That did not work: {cause}", { cause: error.sentence });
}
