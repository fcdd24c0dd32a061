// The live view under restarts, blocked transports and load.

import assert from "node:assert/strict";
import { rmSync } from "node:fs";
import { after, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { incident, launch, Node, open, range, shows, until } from "./support.js";

const browser = await launch();
after(() => browser.close());

const LOST = /WebSocket connection|Failed to load resource/;
const send = (node, first, end) =>
  node.call(
    "/api/events",
    range(first, end).map((number) => incident(number)),
  );
const lists = (page, first, end) =>
  until(async () =>
    assert.deepEqual(
      await page.locator(".feed strong").allTextContents(),
      range(first, end)
        .map((number) => `Town ${number}, OH`)
        .reverse(),
    ),
  );

// As behind a proxy that lets only plain requests through.
const blockWebsocket = (page) =>
  page.addInitScript(() => {
    const Real = WebSocket;
    window.WebSocket = function (url) {
      return new Real(url.replace("/ws", "/blocked"));
    };
  });
const blockBoth = (page) =>
  Promise.all([blockWebsocket(page), page.route("**/api/streaming/events*", (route) => route.abort())]);

for (const [transport, prepare] of [["websocket"], ["SSE", blockWebsocket], ["polling", blockBoth]]) {
  test(`by ${transport}, a restart shows as offline and leaves no gap and no repeat`, async (t) => {
    const node = await new Node(t).start();
    await send(node, 0, 5);
    const page = await open(t, browser, node, "all=true", { expected: LOST, prepare });
    await page.getByText(`Live by ${transport}`).waitFor();
    await send(node, 5, 10);
    await lists(page, 0, 10);
    await node.kill();
    await page.getByText("Offline since").waitFor();

    // These are stored where the page cannot hear of them.
    const { address } = node;
    node.address = "127.0.0.1:0";
    await send(await node.start(), 10, 20);
    await node.kill();
    node.address = address;
    await send(await node.start(), 20, 25);
    await lists(page, 0, 25);
    await shows(page, "New on this screen", "20");
    await page.getByText(`Live by ${transport}`).waitFor();
    await page.finish();
  });
}

test("a correction takes the place of its incident, and is not counted again", async (t) => {
  const node = await new Node(t).start();
  const page = await open(t, browser, node, "all=true");
  await page.getByText("Live by websocket").waitFor();
  await send(node, 0, 2);
  await lists(page, 0, 2);
  await node.call("/api/events", incident(1, { city: "Dayton" }));
  const isCorrected = async () =>
    assert.deepEqual(await page.locator(".feed strong").allTextContents(), ["Dayton, OH", "Town 0, OH"]);
  await until(isCorrected);
  await shows(page, "New on this screen", "2");
  await shows(page, "Incidents in all", "2");
  await page.reload();
  await until(isCorrected);
  await page.finish();
});

test("a node that comes back with an empty store is followed from its start", async (t) => {
  const node = await new Node(t).start();
  await send(node, 0, 5);
  const page = await open(t, browser, node, "all=true", { expected: LOST });
  await lists(page, 0, 5);
  await node.kill();
  rmSync(`${node.dir}/milepost-data`, { recursive: true });
  await send(await node.start(), 5, 7);
  await lists(page, 0, 7);
  await page.finish();
});

test("filters, pause and older pages are in the address", async (t) => {
  const node = await new Node(t).start();
  await send(node, 0, 70);
  await node.call("/api/events", incident("far", { state: "TX" }));
  const page = await open(t, browser, node, "all=true");
  await page.getByText("Town far, TX").waitFor();
  await page.locator("[name=state]").selectOption("OH");
  await lists(page, 20, 70);
  await page.getByRole("button", { name: "Pause" }).click();
  await send(node, 70, 75);
  await shows(page, "Incidents in all", "76");
  await page.reload();
  await lists(page, 20, 70);
  await page.getByRole("button", { name: "Older" }).click();
  await lists(page, 0, 20);
  await page.getByRole("button", { name: "Back to the newest" }).click();
  await lists(page, 25, 75);
  await page.finish();
});

test("at 2,000 events a second it shows a sample, counts exactly, takes clicks and does not grow", async (t) => {
  const node = await new Node(t).start();
  const page = await open(t, browser, node, "all=true");
  await page.getByText("Live by websocket").waitFor();
  await node.call("/api/streaming/start?rate=2000", "");
  const tools = await page.context().newCDPSession(page);
  const size = async (total) => {
    await until(async () => assert.ok((await node.call("/api/statistics")).total >= total));
    await tools.send("HeapProfiler.collectGarbage");
    return { ...(await tools.send("Runtime.getHeapUsage")), elements: await page.locator("*").count() };
  };
  await page.getByText("this is a sample").waitFor();
  const early = await size(10_000);
  await page.getByRole("button", { name: "Metric" }).click();
  await page.locator(".feed", { hasText: "°C" }).waitFor();
  const late = await size(35_000);
  t.diagnostic(`heap ${early.usedSize} to ${late.usedSize} bytes, ${early.elements} to ${late.elements} elements`);
  // Keeping each of the 25,000 would take over 25 MB.
  assert.ok(late.usedSize < early.usedSize + 4e6 && late.elements < 4000);

  await page.getByRole("button", { name: "Stop the simulator" }).click();
  await page.getByRole("button", { name: "Start the simulator" }).waitFor();
  await sleep(1000);
  const total = (await node.call("/api/statistics")).total.toLocaleString("en-US");
  await shows(page, "Incidents in all", total);
  await shows(page, "New on this screen", total);
  await page.finish();
});
