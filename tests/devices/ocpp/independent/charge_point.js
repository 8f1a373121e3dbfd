// One charge on npm's ocpp-rpc, whose strict mode checks every message against the schemas.
// Usage: node charge_point.js URL IDENTITY PROTOCOL TAG, with the password in OCPP_PASSWORD.
// It draws what its profile allows, and prints what it saw as one JSON document.

const { RPCClient } = require("ocpp-rpc");
const { setTimeout: sleep } = require("node:timers/promises");

const [endpoint, identity, protocol, tag] = process.argv.slice(2);
const is16 = protocol === "ocpp1.6";
const VOLTS = 230;
const START_WH = 1_000_000;
const WANTED_WH = 3;

const seen = { failures: [], defaults: [], limits: [] };
const now = () => new Date().toISOString();
let transactionId = is16 ? null : "independent-1";
let seqNo = 0;
let limitA = 32;

const client = new RPCClient({
  endpoint,
  identity,
  password: process.env.OCPP_PASSWORD,
  protocols: [protocol],
  strictMode: true,
  reconnect: false,
});
client.on("strictValidationFailure", ({ error }) => seen.failures.push(error.message));
client.on("badMessage", ({ error }) => seen.failures.push(error.message));

client.handle("SetChargingProfile", ({ params }) => {
  const profile = params.csChargingProfiles ?? params.chargingProfile;
  const [schedule] = [profile.chargingSchedule].flat();
  const { limit } = schedule.chargingSchedulePeriod[0];
  const isDefault = profile.chargingProfilePurpose === "TxDefaultProfile";
  if (schedule.chargingRateUnit !== "A" || (!isDefault && profile.transactionId !== transactionId)) {
    return { status: "Rejected" };
  }
  (isDefault ? seen.defaults : seen.limits).push(limit);
  limitA = seen.limits.at(-1) ?? limit;
  return { status: "Accepted" };
});
client.handle("GetConfiguration", ({ params }) => ({ unknownKey: params.key }));
client.handle("ChangeConfiguration", () => ({ status: "Accepted" }));
client.handle("ClearChargingProfile", () => ({ status: "Unknown" }));
client.handle("TriggerMessage", () => ({ status: "NotImplemented" }));
const results = (items, attributeStatus) =>
  items.map(({ component, variable }) => ({ component, variable, attributeStatus }));
client.handle("GetVariables", ({ params }) => ({
  getVariableResult: results(params.getVariableData, "UnknownVariable"),
}));
client.handle("SetVariables", ({ params }) => ({
  setVariableResult: results(params.setVariableData, "Accepted"),
}));

function meterValue(wh, watts) {
  const sample = (measurand, value) => ({ measurand, value: is16 ? String(value) : value });
  const sampledValue = [
    sample("Energy.Active.Import.Register", wh),
    sample("Power.Active.Import", watts),
  ];
  return [{ timestamp: now(), sampledValue }];
}

function event(eventType, triggerReason, more) {
  const head = { eventType, triggerReason, timestamp: now(), seqNo: seqNo++ };
  return client.call("TransactionEvent", { ...head, transactionInfo: { transactionId }, ...more });
}

const script16 = {
  boot: () => client.call("BootNotification", { chargePointVendor: "npm", chargePointModel: "rpc" }),
  status: () =>
    client.call("StatusNotification", { connectorId: 1, status: "Preparing", errorCode: "NoError" }),
  authorize: async (idTag) => (await client.call("Authorize", { idTag })).idTagInfo.status,
  start: async () => {
    const request = { connectorId: 1, idTag: tag, meterStart: START_WH, timestamp: now() };
    ({ transactionId } = await client.call("StartTransaction", request));
  },
  sample: (values) =>
    client.call("MeterValues", { connectorId: 1, transactionId, meterValue: values }),
  stop: (meterStop) => client.call("StopTransaction", { transactionId, meterStop, timestamp: now() }),
};

const token = (idToken) => ({ idToken: { idToken, type: "ISO14443" } });
const script201 = {
  boot: () =>
    client.call("BootNotification", {
      chargingStation: { vendorName: "npm", model: "rpc" },
      reason: "PowerUp",
    }),
  status: () =>
    client.call("StatusNotification", {
      evseId: 1,
      connectorId: 1,
      connectorStatus: "Occupied",
      timestamp: now(),
    }),
  authorize: async (id) => (await client.call("Authorize", token(id))).idTokenInfo.status,
  start: () =>
    event("Started", "Authorized", {
      evse: { id: 1, connectorId: 1 },
      meterValue: meterValue(START_WH, 0),
      ...token(tag),
    }),
  sample: (values) => event("Updated", "MeterValuePeriodic", { meterValue: values }),
  stop: (wh) => event("Ended", "EVDeparted", { meterValue: meterValue(wh, 0) }),
};

async function main() {
  const script = is16 ? script16 : script201;
  await client.connect();
  seen.boot = (await script.boot()).status;
  await client.call("Heartbeat", {});
  await script.status();
  seen.stranger = await script.authorize("STRANGER");
  seen.driver = await script.authorize(tag);
  while (!seen.defaults.length) await sleep(50);
  await script.start();

  let drawnWh = 0;
  while (drawnWh < WANTED_WH) {
    const [watts, since] = [limitA * 3 * VOLTS, Date.now()];
    await script.sample(meterValue(START_WH + Math.floor(drawnWh), watts));
    await sleep(200);
    drawnWh += (watts * (Date.now() - since)) / 3_600_000;
  }
  seen.energy_wh = Math.floor(drawnWh);
  await script.stop(START_WH + seen.energy_wh);
  await client.close();
  console.log(JSON.stringify(seen));
}

main().catch((error) => {
  console.error(error, seen);
  process.exit(1);
});
