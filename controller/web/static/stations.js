// The table of OCPP connectors, and the commands that the operator sends to them.

import { api, chargerPath, sentenceOf } from "./api.js";
import { byId, el, onAction, pill, show, table } from "./dom.js";
import { byName } from "./format.js";

const STATES = {
  offline: ["Offline", "bad"],
  faulted: ["Faulted", "bad"],
  unknown: ["No status yet"],
  empty: ["No car"],
  waiting: ["Waits for a start", "warn"],
  started: ["Started", "good"],
  interrupted: ["Paused"],
};

/** Each command's label, and what it does. */
const COMMANDS = {
  start: ["Start", "The car charges by its plan."],
  stop: ["Stop", "This ends the stay and bills it. The car gets nothing more until it is started again."],
  unlock: ["Unlock", "This releases the cable. On OCPP 1.6 it also ends the charge; on 2.0.1, stop the charge first."],
  reset: ["Reset", "The whole station restarts, which can end the charges on all its connectors. On OCPP 2.0.1 it waits until they have ended, unless the reset is hard."],
  "clear-limits": ["Clear limits", "This removes any limit on the whole station that another system has left there. Do not remove one that protects wiring which is not in the configuration."],
};

export class StationPanel {
  constructor(changed) {
    this.changed = changed;
    // Only a site with stations needs it, so it joins the page when it is first opened.
    this.dialog = byId("command");
    onAction("command", (chosen) => this.ask({ ...chosen }));
    byId("cancel-command").addEventListener("click", () => this.dialog.close());
    byId("send-command").addEventListener("click", () => this.send());
    this.dialog.remove();
  }

  render(transformer, connectors) {
    if (transformer !== this.transformer) show(byId("station-message"));
    this.transformer = transformer;
    show(byId("station-table"), table([
      ["Charger", (each) => each.charger, "title"],
      ["Station", (each) => [each.station, el("small", null, `connector ${each.connector}${each.version ? ` · ${each.version}` : ""}`)], "station whole"],
      ["State", (each) => pill(...STATES[each.state]), "state"],
      ["Details", details, "detail"],
      [el("span", { class: "unseen" }, "Actions"), (each) => buttons(transformer, each), "number actions"],
    ], [...connectors].sort((a, b) => byName(a.charger, b.charger)), { className: "stations-table cards", keyOf: (each) => each.charger }));
  }

  focus(charger) {
    const row = [...byId("station-table").querySelectorAll("tr")].find((each) => each.dataset.key === charger);
    row?.scrollIntoView({ block: "center" });
    row?.querySelector("button:enabled")?.focus();
  }

  ask(chosen) {
    const [label, effect] = COMMANDS[chosen.command];
    const isForStation = ["reset", "clear-limits"].includes(chosen.command);
    this.chosen = chosen;
    document.body.append(this.dialog);
    show(byId("command-title"), `${label}: ${isForStation ? `station ${chosen.station}` : chosen.charger}`);
    show(byId("command-effect"), effect);
    show(byId("send-command"), label);
    byId("command-driver").hidden = chosen.command !== "start";
    byId("command-hard").hidden = chosen.command !== "reset";
    byId("driver-tag").value = "";
    byId("hard-reset").checked = false;
    this.dialog.showModal();
  }

  async send() {
    const { command, transformer, charger, session } = this.chosen;
    const body = {
      start: { driver: byId("driver-tag").value.trim() || null },
      stop: { session: session ?? null },
      reset: { hard: byId("hard-reset").checked },
    }[command];
    const message = byId("station-message");
    const tell = (text, isBad) => {
      message.classList.toggle("bad", isBad);
      show(message, `${COMMANDS[command][0]} at ${charger}: ${text}`);
    };
    this.dialog.close();
    tell("Waiting for the station…", false);
    try {
      const { status } = await api(`${chargerPath(transformer, charger)}/${command}`, { method: "POST", body });
      tell(status === "Scheduled" ? "The station will do it later." : "The station has accepted it.", false);
    } catch (error) {
      tell(sentenceOf(error), true);
    }
    message.scrollIntoView({ block: "nearest" });
    this.changed();
  }
}

function details({ problem, limit_form: form, limit_verified: verified }) {
  return [
    problem && el("span", { class: "warn" }, `${problem[0].toUpperCase()}${problem.slice(1)}.`),
    form && el("small", null, `${form}${verified ? ", verified by measurement" : ""}`),
  ];
}

function buttons(transformer, { charger, station, state, session }) {
  const isStarted = ["started", "interrupted"].includes(state) || (state === "faulted" && session);
  return [isStarted ? "stop" : "start", "unlock", "reset", "clear-limits"].map((command) =>
    el("button", {
      class: "small", "aria-label": `${COMMANDS[command][0]} ${charger}`, "data-action": "command", "data-command": command,
      "data-transformer": transformer, "data-charger": charger, "data-station": station, "data-session": session,
      disabled: state === "offline" || (command === "start" && state === "empty"),
    }, COMMANDS[command][0]));
}
