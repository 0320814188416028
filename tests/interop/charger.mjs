// One session of a charger written with npm `ocpp-rpc`, whose strict mode holds every message in
// both directions to the official schemas. Usage: node charger.mjs URL VERSION
// @ts-check
import assert from "node:assert/strict";
import { createRequire } from "node:module";

const { RPCClient } = createRequire(import.meta.url)("ocpp-rpc");
const [endpoint, version] = process.argv.slice(2);
const old = version === "1.6";
const now = () => new Date().toISOString();

/** @param {string} problem */
function fail(problem) {
  console.error(`${version}: ${problem}`);
  process.exit(1);
}
setTimeout(fail, 60_000, "timed out").unref();

const client = new RPCClient({ endpoint, identity: `RPC-${version}`, protocols: [`ocpp${version}`], strictMode: true });
client.on("strictValidationFailure", (/** @type {object} */ failure) => fail(JSON.stringify(failure)));

/** @type {Promise<void>} */
const mayCharge = new Promise((resolve) => {
  client.handle("SetChargingProfile", (/** @type {{params: any}} */ { params }) => {
    const schedule = old ? params.csChargingProfiles.chargingSchedule : params.chargingProfile.chargingSchedule[0];
    if (schedule.chargingSchedulePeriod[0].limit >= 6) resolve();
    return { status: "Accepted" };
  });
});
client.handle("GetConfiguration", () => ({ configurationKey: [] }));
client.handle("ChangeConfiguration", () => ({ status: "Accepted" }));

/**
 * @param {number} seqNo
 * @param {string} eventType
 * @param {number} value
 * @param {object} [rest]
 */
function event(seqNo, eventType, value, rest) {
  return client.call("TransactionEvent", {
    eventType,
    seqNo,
    timestamp: now(),
    triggerReason: "Trigger",
    transactionInfo: { transactionId: "rpc-1" },
    meterValue: [{ timestamp: now(), sampledValue: [{ value }] }],
    ...rest,
  });
}

await client.connect();
if (old) {
  await client.call("BootNotification", { chargePointVendor: "Acme", chargePointModel: "Box" });
  await client.call("StatusNotification", { connectorId: 1, errorCode: "NoError", status: "Preparing" });
  await client.call("Authorize", { idTag: "TAG1" });
  const start = { connectorId: 1, idTag: "TAG1", meterStart: 1000, timestamp: now() };
  const { transactionId, idTagInfo } = await client.call("StartTransaction", start);
  assert.equal(idTagInfo.status, "Accepted");
  await mayCharge;
  const meterValue = [{ timestamp: now(), sampledValue: [{ value: "2000" }] }];
  await client.call("MeterValues", { connectorId: 1, transactionId, meterValue });
  await client.call("StopTransaction", { transactionId, idTag: "TAG1", meterStop: 4500, timestamp: now() });
} else {
  const idToken = { idToken: "TAG1", type: "Local" };
  await client.call("BootNotification", { reason: "PowerUp", chargingStation: { vendorName: "Acme", model: "Box" } });
  await client.call("StatusNotification", { timestamp: now(), connectorStatus: "Occupied", evseId: 1, connectorId: 1 });
  await client.call("Authorize", { idToken });
  assert.equal((await event(0, "Started", 1000, { evse: { id: 1 }, idToken })).idTokenInfo.status, "Accepted");
  await mayCharge;
  await event(1, "Updated", 2000);
  await event(2, "Ended", 4500);
}
await client.call("Heartbeat", {});
await client.close();
