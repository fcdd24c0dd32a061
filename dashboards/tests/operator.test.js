// What an operator does in the live view.

import assert from "node:assert/strict";
import { after, test } from "node:test";
import { incident, launch, Node, open, seriousFindings, shows, until, writeCentre } from "./support.js";

const browser = await launch();
after(() => browser.close());

const press = (page, name) => page.getByRole("button", { name, exact: true }).click();
const lists = (page, places) =>
  until(async () => assert.deepEqual(await page.locator(".feed strong").allTextContents(), places));

test("the list has each incident once, the most urgent first, and an alert can sound", async (t) => {
  const node = new Node(t);
  writeCentre(node);
  await node.start("serve", "--config", "centre.toml");
  const countTones = (page) =>
    page.addInitScript(() => {
      const { start } = OscillatorNode.prototype;
      window.tones = 0;
      OscillatorNode.prototype.start = function () {
        window.tones += 1;
        start.call(this);
      };
    });
  const page = await open(t, browser, node, "", { prepare: countTones });
  await page.getByText("ohio: Accident on I-70 westbound").waitFor();
  await page.locator(".hazard-line").waitFor({ state: "attached" });
  await press(page, "Sound");
  await node.call("/api/events?device=rsu-7", [
    incident(1, { street: "I-70 W" }),
    incident(2, { latitude: 39.88, street: "A & B Rd", injury: "fatal" }),
  ]);
  await lists(page, ["A & B Rd · Town 2, OH", "I-70 W · Town 1, OH", "Main St eastbound"]);
  await page.getByText("just now · from rsu-7, town").waitFor();
  await page.getByText("ohio: Accident on A & B Rd").waitFor();
  assert.equal(await page.evaluate(() => window.tones), 1);
  await shows(page, "Active accidents", "2");
  await press(page, "All reports");
  await until(async () => assert.equal(await page.locator(".feed strong").count(), 3));
  await page.finish();
});

test("an operator adds, corrects, labels and clears an accident, and the records say who did", async (t) => {
  const node = new Node(t);
  const token = node.run("token", "add", "desk-2", "--role", "write", "--credentials", "users.toml");
  await node.start("serve", "--credentials", "users.toml");
  const call = (path, body) => node.call(`${path}${path.includes("?") ? "&" : "?"}token=${token}`, body);
  await call("/api/events?device=rsu-7", incident(1, { street: "Main St", severity: 1 }));
  const page = await open(t, browser, node, "", { expected: /status of 401/ });
  await page.getByLabel("Token").fill(token);
  await page.keyboard.press("Enter");
  await lists(page, ["Main St · Town 1, OH"]);

  await press(page, "Add an accident");
  await page.getByLabel("Road", { exact: true }).fill("I-75 N");
  await press(page, "Save");
  await page.getByRole("alert").filter({ hasText: "Click the map, or type" }).waitFor();
  await page.locator(".map").click({ position: { x: 150, y: 100 } });
  await page.getByLabel("Pedestrian").check();
  await press(page, "Save");
  await page.getByRole("button", { name: "operator (desk-2)" }).waitFor();
  assert.deepEqual(await seriousFindings(page), []);

  await press(page, "Correct");
  await page.getByLabel("Road", { exact: true }).fill("I-75 S");
  await press(page, "Save");
  await page.getByText("I-75 S · OH").waitFor();
  await page.getByLabel("Delay to traffic").selectOption("4");
  await page.getByLabel("Worst injury").selectOption("severe injury");
  await press(page, "Save the outcome");
  await page.locator(".badge", { hasText: "Severe injury" }).waitFor();
  await press(page, "Clear the incident");
  await lists(page, ["Main St · Town 1, OH"]);

  const [, added, corrected] = (await call("/api/predictions")).items;
  assert.deepEqual(
    [added.by, corrected.by, corrected.revision, corrected.event.pedestrian, corrected.event.latitude],
    ["desk-2", "desk-2", 2, true, added.event.latitude],
  );
  assert.ok(Math.abs(added.event.latitude - 39.87) < 0.05);
  assert.deepEqual(
    (await call("/api/outcomes")).items.map(({ by, severity, injury, cleared }) => [by, severity, injury, cleared]),
    [false, true].map((cleared) => ["desk-2", 4, "severe injury", cleared]),
  );

  // A correction of a device's report leaves one incident, even on another road.
  await page.locator(".feed button").click();
  await press(page, "Correct");
  await page.getByLabel("Road", { exact: true }).fill("Elm St");
  await press(page, "Save");
  await press(page, "Back to the list");
  await lists(page, ["Elm St · Town 1, OH"]);
  await page.finish();
});
