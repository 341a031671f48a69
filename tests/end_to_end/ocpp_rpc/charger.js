// One charging session by a strict client: node charger.js URL ID PASSWORD VERSION
// Prints what it was sent, and everything that it found wrong, as one JSON value.
const { RPCClient } = require("ocpp-rpc");

const [endpoint, identity, password, version] = process.argv.slice(2);
const old = version === "1.6";
const client = new RPCClient({
  endpoint, identity, password, protocols: [`ocpp${version}`], strictMode: true, reconnect: false,
});
const report = { actions: [], profiles: [], faults: [] };
const now = () => new Date().toISOString();
const accepted = () => ({ status: "Accepted" });

client.on("strictValidationFailure", ({ method, error }) => report.faults.push(`${method}: ${error.message}`));
client.on("badMessage", ({ error }) => report.faults.push(error.message));
client.on("call", ({ outbound, payload }) => outbound || report.actions.push(payload[2]));

for (const action of ["ChangeConfiguration", "ClearChargingProfile", "TriggerMessage"]) client.handle(action, accepted);
client.handle("GetConfiguration", ({ params }) => ({ unknownKey: params.key }));
client.handle("GetVariables", ({ params }) => ({
  getVariableResult: params.getVariableData.map((item) => ({ ...item, attributeStatus: "UnknownVariable" })),
}));
client.handle("SetVariables", ({ params }) => ({
  setVariableResult: params.setVariableData.map(({ component, variable }) => ({
    component, variable, attributeStatus: "Accepted",
  })),
}));

const granted = new Promise((resolve) => {
  client.handle("SetChargingProfile", ({ params }) => {
    const profile = params.csChargingProfiles ?? params.chargingProfile;
    const limit = [profile.chargingSchedule].flat()[0].chargingSchedulePeriod[0].limit;
    report.profiles.push({ purpose: profile.chargingProfilePurpose, transaction: profile.transactionId, limit });
    const has = (purpose, least) => report.profiles.some((each) => each.purpose === purpose && each.limit >= least);
    if (has("TxProfile", 6) && has("TxDefaultProfile", 0)) setImmediate(resolve);
    return accepted();
  });
});

const register = (wh, context) => [{ timestamp: now(), sampledValue: [{ value: old ? String(wh) : wh, context }] }];

async function session16() {
  const status = (status) => client.call("StatusNotification", { connectorId: 1, errorCode: "NoError", status });
  await client.call("BootNotification", { chargePointVendor: "Strict", chargePointModel: "Client" });
  await status("Preparing");
  await client.call("Authorize", { idTag: "TAG" });
  const start = { connectorId: 1, idTag: "TAG", meterStart: 1000, timestamp: now() };
  const { transactionId } = await client.call("StartTransaction", start);
  report.transaction = transactionId;
  await status("Charging");
  await granted;
  await client.call("MeterValues", { connectorId: 1, transactionId, meterValue: register(1002, "Sample.Periodic") });
  await client.call("StopTransaction", { transactionId, idTag: "TAG", meterStop: 1005, timestamp: now() });
  await status("Available");
}

async function session201() {
  const idToken = { idToken: "TAG", type: "ISO14443" };
  const transactionId = (report.transaction = "strict-1");
  let seqNo = 0;
  const status = (connectorStatus) =>
    client.call("StatusNotification", { evseId: 1, connectorId: 1, connectorStatus, timestamp: now() });
  const event = (eventType, triggerReason, chargingState, fields) =>
    client.call("TransactionEvent", {
      eventType, triggerReason, timestamp: now(), seqNo: seqNo++, transactionInfo: { transactionId, chargingState }, ...fields,
    });
  await client.call("BootNotification", { reason: "PowerUp", chargingStation: { vendorName: "Strict", model: "Client" } });
  await status("Occupied");
  await client.call("Authorize", { idToken });
  const evse = { id: 1, connectorId: 1 };
  await event("Started", "Authorized", "Charging", { evse, idToken, meterValue: register(1000, "Transaction.Begin") });
  await granted;
  await event("Updated", "MeterValuePeriodic", undefined, { meterValue: register(1002, "Sample.Periodic") });
  await event("Ended", "EVDeparted", "Idle", { meterValue: register(1005, "Transaction.End") });
  await status("Available");
}

async function main() {
  await client.connect();
  await (old ? session16() : session201());
  await client.call("Heartbeat", {});
}

function finish(fault) {
  if (fault) report.faults.push(String(fault));
  process.stdout.write(JSON.stringify(report), () => process.exit(0));
}

setTimeout(finish, 120_000, "the session did not end in time");
main().then(() => client.close()).then(() => finish(), finish);
