// @ts-check
// An npm ocpp-rpc central system in strict mode whose handlers do nothing.
// It prints its port, and ends with its input.
const { RPCServer } = require("ocpp-rpc");

const server = new RPCServer({ protocols: ["ocpp1.6"], strictMode: true });
let transactions = 0;

server.on("client", (/** @type {import("ocpp-rpc").RPCClient} */ client) => {
  const now = () => new Date().toISOString();
  client.handle("BootNotification", () => ({ status: "Accepted", interval: 60, currentTime: now() }));
  client.handle("StartTransaction", () => ({ transactionId: ++transactions, idTagInfo: { status: "Accepted" } }));
  client.handle("StatusNotification", () => ({}));
  client.handle("MeterValues", () => ({}));
});

server.listen(0, "127.0.0.1").then((/** @type {import("node:http").Server} */ http) => {
  console.log(/** @type {import("node:net").AddressInfo} */ (http.address()).port);
  process.stdin.resume().on("end", () => process.exit(0));
});
