// MQTT over websockets, with npm's `mqtt` in Node.js and in a page.

import assert from "node:assert/strict";
import { once } from "node:events";
import { connect as connectTcp } from "node:net";
import { test } from "node:test";
import mqtt from "mqtt";
import { incident, launch, Node, range, root, until } from "./support.js";

async function connect(t, node, options) {
  const client = await mqtt.connectAsync(`ws://${node.address}/mqtt`, { reconnectPeriod: 0, ...options }, false);
  t.after(() => client.end(true));
  return client;
}

test("each version publishes and subscribes, with messages larger than a read", async (t) => {
  const node = await new Node(t).start();
  for (const options of [
    { protocolId: "MQIsdp", protocolVersion: 3 },
    { protocolVersion: 4 },
    { protocolVersion: 5 },
  ]) {
    const client = await connect(t, node, options);
    const received = [];
    client.on("message", (_, payload) => received.push(JSON.parse(payload).id));
    await client.subscribeAsync("milepost/out/prediction/#", { qos: 1 });
    const events = range(0, 500).map((number) => incident(`${options.protocolVersion}-${number}`));
    await client.publishAsync("milepost/in/incident/rsu", JSON.stringify(events), { qos: 2 });
    const sent = events.map(({ id }) => id);
    await until(() => assert.deepEqual(received, sent));
    await client.endAsync();
  }
});

test("the logins and the origin rules hold", async (t) => {
  const node = new Node(t);
  const users = ["--credentials", "users.toml"];
  const login = { username: "rsu", password: node.run("user", "add", "rsu", ...users), protocolVersion: 5 };
  await node.start("serve", ...users, "--allow-origin", "https://ops.example.org");

  await assert.rejects(connect(t, node, { ...login, password: "wrong" }), /Not authorized/);
  await assert.rejects(connect(t, node, { ...login, wsOptions: { origin: "https://other.example.org" } }));
  const client = await connect(t, node, { ...login, wsOptions: { origin: "https://ops.example.org" } });
  await client.publishAsync("milepost/in/incident/rsu", JSON.stringify(incident(1)), { qos: 1 });
  await assert.rejects(client.publishAsync("milepost/in/incident/other", "{}", { qos: 1 }), /Not authorized/);

  const told = once(client, "disconnect");
  node.run("user", "remove", "rsu", ...users);
  assert.equal((await told)[0].reasonCode, 135);
});

test("a large frame before the login is cut off", async (t) => {
  const node = await new Node(t).start();
  const [host, port] = node.address.split(":");
  const socket = connectTcp(Number(port), host).on("error", () => {});
  const headers = "Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Key: bWlsZXBvc3QgdGVzdCBrZXk=";
  socket.write(`GET /mqtt HTTP/1.1\r\nHost: localhost\r\n${headers}\r\n\r\n`);
  assert.match(String(await once(socket, "data")), /^HTTP\/1.1 101/);

  // The head of a binary frame of 4 MiB, and a part of it.
  socket.write(Buffer.concat([Buffer.from([0x82, 0xff, 0, 0, 0, 0, 0, 0x40, 0, 0]), Buffer.alloc(100_000)]));
  await new Promise((resolve) => socket.on("close", resolve));
  const metrics = await (await fetch(`${node.url}/metrics`)).text();
  assert.match(metrics, /dropped_total\{reason="over_limit"\} 1\n/);
});

test("a page of the node's own origin gets predictions", async (t) => {
  const node = await new Node(t).start();
  const browser = await launch();
  t.after(() => browser.close());
  const page = await browser.newPage({ bypassCSP: true });
  await page.goto(`${node.url}/api/health`);
  await page.addScriptTag({ path: `${root}/dashboards/node_modules/mqtt/dist/mqtt.min.js` });
  const id = await page.evaluate(async (event) => {
    const client = await window.mqtt.connectAsync(`ws://${location.host}/mqtt`);
    await client.subscribeAsync("milepost/out/prediction/#");
    client.publish("milepost/in/incident/page", JSON.stringify(event));
    return new Promise((resolve) => client.on("message", (_, payload) => resolve(JSON.parse(payload).id)));
  }, incident("from-a-page"));
  assert.equal(id, "from-a-page");
});
