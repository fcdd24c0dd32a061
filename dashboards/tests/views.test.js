import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { after, test } from "node:test";
import {
  accidents,
  importInjuries,
  incident,
  launch,
  Node,
  open,
  range,
  root,
  seriousFindings,
  shows,
  until,
} from "./support.js";

const browser = await launch();
after(() => browser.close());

const panel = (page, name) => page.getByRole("region", { name, exact: true });
const go = (page, view) => page.getByRole("link", { name: view, exact: true }).click();

test("every view of the demo is accessible in both themes, and fits a phone", async (t) => {
  const node = await new Node(t).start("demo", "--shadow", `${root}/tests/fixtures/bundle-v1`);
  await node.call("/api/events", [
    ...range(0, 120).map((number) => incident(number, { severity: 1 + (number % 4) })),
    {},
  ]);
  for (const [query, text] of [
    ["view=live&hotspots=true", "Live by websocket"],
    ["view=live&selected=1", "raises the chance"],
    ["view=live&all=true", "All reports"],
    ["view=live&editing=true", "Click the map where it is"],
    ["view=history&section=All", "This history is simulated"],
    ["view=what-if&latitude=34.05&longitude=-118.24", "Danger:"],
    ["view=weather", "These figures are of simulated stations"],
    ["view=model", "non-commercial use only"],
    ["view=system", "latitude is missing"],
  ]) {
    for (const [colorScheme, width] of [
      ["light", 1400],
      ["dark", 390],
    ]) {
      const page = await open(t, browser, node, query, { colorScheme, viewport: { width, height: 850 } });
      await page.getByText(text).first().waitFor();
      await until(async () => assert.equal(await page.getByText("Loading…").count(), 0));
      assert.deepEqual(await page.getByRole("alert").allTextContents(), []);
      assert.deepEqual(
        [query, width, ...(await seriousFindings(page))],
        [query, await page.evaluate(() => document.documentElement.scrollWidth)],
      );
      await page.finish();
    }
  }
});

test("each view says when it is empty, and when the node is away", async (t) => {
  const node = await new Node(t).start();
  const page = await open(t, browser, node, "", { expected: /WebSocket connection|Failed to load resource/ });
  const views = {
    Live: "No incident is active",
    History: "milepost import accidents.csv",
    "What if": "Click the map",
    Weather: "No station has reported",
    Model: "No true severity",
    System: "No message has been rejected",
  };
  for (const [view, text] of Object.entries(views)) {
    await go(page, view);
    await page.getByText(text).waitFor();
  }
  await node.kill();
  for (const view of Object.keys(views)) {
    await go(page, view);
    if (view === "What if") await page.locator(".map").click();
    await page.getByRole("alert").filter({ hasText: "the node does not answer" }).first().waitFor();
  }
  await page.finish();
});

test("in history, the map and the charts filter one another, by mouse and by keyboard", async (t) => {
  const node = await new Node(t).start();
  const page = await open(t, browser, node, "view=history");
  await page.getByText("No history has been imported").waitFor();
  node.import("accidents.jsonl", accidents());
  await shows(page, "Accidents", "300");
  await page.locator(".area.shade-5").first().hover();
  await page.getByText("Ohio: 200 accidents").waitFor();
  await page.locator(".area.shade-5").first().click();
  await shows(page, "Accidents", "200");
  await until(async () => assert.equal(await page.locator(".area").count(), 88));
  await page.locator(".area.shade-5").click();
  await page.waitForURL(/state=OH.*county=Montgomery/);

  await page.getByRole("button", { name: "Weather", exact: true }).click();
  // Of the two rows, the lower one is the rain.
  await panel(page, "By adverse weather")
    .locator("canvas")
    .click({ position: { x: 200, y: 115 } });
  await shows(page, "Accidents", "40");
  assert.equal(await panel(page, "By road feature").count(), 0);
  await page.getByRole("button", { name: "All", exact: true }).press("Enter");
  await page.getByRole("button", { name: "By road feature as a table", exact: true }).press("Enter");
  await page.getByRole("button", { name: "Junction", exact: true }).press("Enter");
  await shows(page, "Accidents", "20");
  await page.reload();
  await shows(page, "Accidents", "20");
  const [download] = await Promise.all([
    page.waitForEvent("download"),
    page.getByRole("button", { name: "By hour as CSV" }).click(),
  ]);
  const lines = readFileSync(await download.path(), "utf8").split("\r\n");
  assert.deepEqual([lines[0], lines[18]], ['\ufeff"Hour","1 Low","2 Moderate","3 High","4 Severe"', '"17",10,0,10,0']);
  await page.goBack();
  await shows(page, "Accidents", "40");

  await panel(page, "Hotspots").getByRole("button", { name: "I-70 W" }).click();
  await page.locator(".hotspot").first().waitFor();
  await page.emulateMedia({ media: "print" });
  assert.ok(
    !(await page.getByRole("navigation").isVisible()) && (await page.getByText("Data set: us-accidents").isVisible()),
  );
  await page.finish();
});

test("a filter on collisions reaches their victims", async (t) => {
  const node = await new Node(t).start();
  importInjuries(node);
  const page = await open(t, browser, node, "view=history&section=People&lighting=daylight");
  await page.getByRole("button", { name: "Victims by role as a table" }).click();
  assert.deepEqual(await panel(page, "Victims by role").getByRole("cell").allTextContents(), [
    "0",
    "20",
    "0",
    "0",
    "0",
  ]);
  await page.finish();
});

test("history from outside the US shows its own places, and injuries of unknown degree", async (t) => {
  const node = await new Node(t).start();
  const crash = (number) => ({
    id: number,
    data_inversa: "2024-05-01",
    horario: "17:10:00",
    // Pará and Mato Grosso have the codes of Pennsylvania and Montana.
    uf: number % 2 ? "PA" : "MT",
    municipio: number % 2 ? "BELEM" : "CUIABA",
    latitude: number % 2 ? -1.45 : -15.6 + (number % 4 ? number / 100 : 0),
    longitude: number % 2 ? -48.49 : -56.1,
    classificacao_acidente: number % 5 ? "Com Vítimas Feridas" : "Com Vítimas Fatais",
    mortos: number % 5 ? 0 : 1,
    feridos: 1,
  });
  node.import("datatran.jsonl", [...range(0, 100).map(crash), { ...crash(101), classificacao_acidente: "NA" }]);
  const page = await open(t, browser, node, "view=history");
  await shows(page, "Fatal", "20 %");
  const dots = panel(page, "Map of hotspots").locator("path.hotspot:not([d='M0 0'])");
  await until(async () => assert.ok((await dots.count()) >= 2));
  await page.getByRole("button", { name: "By state as a table" }).click();
  const table = await panel(page, "By state").textContent();
  assert.match(table, /Injured, degree unknown.*No severity.*PA.*MT/s);
  assert.doesNotMatch(await page.locator("main").textContent(), /Pennsylvania|null/);
  await page.finish();
});

test("what if shows the service's own answer, in either units", async (t) => {
  const node = await new Node(t).start();
  const page = await open(t, browser, node, "view=what-if&latitude=39.87&longitude=-84.19&timestamp=2025-01-15T02:00");
  await page.getByRole("button", { name: "Metric" }).click();
  await page.getByLabel("Temperature, °C").fill("-10");
  await page.locator("[name=weather_condition]").selectOption("Heavy Snow");
  const { probabilities } = await node.call("/api/predict", {
    latitude: 39.87,
    longitude: -84.19,
    timestamp: "2025-01-15T02:00",
    temperature: 14,
    weather_condition: "Heavy Snow",
  });
  await until(async () =>
    assert.deepEqual(
      await page.locator(".chances > span > :last-child").allTextContents(),
      probabilities.map((chance) => `${Number((chance * 100).toFixed(1))} %`),
    ),
  );
  await page.getByText("in the dark, in snow").waitFor();
  await page.getByRole("button", { name: "Metric" }).click();
  assert.equal(await page.getByLabel("Temperature, °F").inputValue(), "14");
  await page.finish();
});

test("markup and formulas in an event stay text", async (t) => {
  const node = await new Node(t).start();
  const city = '=1<img src=x onerror="alert(1)"><b id=planted>';
  await node.call("/api/events", [incident(1, { city, street: city }), { city }]);
  node.import("accidents.jsonl", accidents({ city, street: city }));
  const page = await open(t, browser, node, "hotspots=true");
  const isText = async (within) => {
    await page.locator(within, { hasText: "<b id=planted>" }).first().waitFor();
    assert.equal(await page.locator("#planted").count(), 0);
  };
  await isText(".feed");
  await page.locator(".pin.incident").hover();
  await isText(".leaflet-tooltip");
  await page.locator(".pin.incident").click();
  await isText(".details");
  await page.getByRole("button", { name: "All reports" }).click();
  await isText(".feed");
  await page.locator(".feed button").click();
  await isText(".details");
  await go(page, "System");
  await isText("td");
  await go(page, "History");
  await panel(page, "By city").locator("canvas").hover();
  await isText("td");
  const [download] = await Promise.all([
    page.waitForEvent("download"),
    page.getByRole("button", { name: "By city as CSV" }).click(),
  ]);
  assert.match(readFileSync(await download.path(), "utf8"), /\r\n"'=1<img/);
  assert.match(
    (await fetch(node.url)).headers.get("content-security-policy"),
    /^default-src 'none'; script-src 'self';/,
  );
  await page.finish();
});

test("it asks for a token, and says what a read token may not do", async (t) => {
  const node = new Node(t);
  const token = node.run("token", "add", "screen", "--role", "read", "--credentials", "users.toml");
  await node.start("demo", "--credentials", "users.toml");
  const page = await open(t, browser, node, "", { expected: /status of 40[13]/ });
  for (const [given, answer] of [
    ["wrong", "does not know that token"],
    [token, "Live by websocket"],
  ]) {
    await page.getByLabel("Token").fill(given);
    await page.keyboard.press("Enter");
    await page.getByText(answer).waitFor();
  }
  await page.getByRole("button", { name: "Stop the simulator" }).click();
  await page.getByText("may only read").waitFor();
  await page.finish();
});

test("street tiles come from the host that the node names", async (t) => {
  const tiles = createServer((_, response) =>
    response.setHeader("content-type", "image/svg+xml").end('<svg xmlns="http://www.w3.org/2000/svg"/>'),
  );
  await once(tiles.listen(0, "127.0.0.1"), "listening");
  t.after(() => tiles.close());
  const origin = `http://127.0.0.1:${tiles.address().port}`;
  const node = await new Node(t).start(
    "serve",
    "--map-tiles",
    `${origin}/{z}/{x}/{y}.png`,
    "--map-attribution",
    "<Our> tiles",
  );
  const page = await open(t, browser, node, "", { others: [origin] });
  await page.locator(".leaflet-tile-loaded").first().waitFor({ state: "attached" });
  await page.getByText("<Our> tiles").waitFor();
  await page.finish();
});

test("the map opens on the node's own roads, draws them in both themes, and shows hotspots as stretches", async (t) => {
  const node = new Node(t);
  node.run("roads", "import", `${root}/tests/fixtures/roads.osm`);
  const onMotorway = (number) => ({
    id: number,
    timestamp: "2020-05-01T10:00",
    latitude: 39,
    longitude: -117.03 + number / 10_000,
    severity: 2,
  });
  node.import("accidents.jsonl", [...range(0, 30).map(onMotorway), onMotorway(700)]);
  const page = await open(t, browser, await node.start(), "hotspots=true");
  await page.getByRole("link", { name: "OpenStreetMap" }).waitFor();
  const hasColour = (rgb) =>
    page.locator(".roads canvas").evaluateAll(
      (tiles, wanted) =>
        tiles.some((tile) => {
          const { data } = tile.getContext("2d").getImageData(0, 0, tile.width, tile.height);
          return data.some(
            (_, at) => at % 4 === 0 && data[at + 3] === 255 && wanted.every((part, index) => data[at + index] === part),
          );
        }),
      rgb,
    );
  await until(async () => assert.ok(await hasColour([0x7d, 0x93, 0xb5])));
  await page.getByRole("button", { name: "Dark" }).click();
  await until(async () => assert.ok(await hasColour([0x65, 0x80, 0xab])));
  await page.locator("path.stretch:not([d='M0 0'])").first().waitFor({ state: "attached" });

  await go(page, "History");
  await panel(page, "Worst stretches and junctions").getByRole("button", { name: "I 70" }).first().click();
  await page.waitForURL(/stretch=stretch-1/);
  await page.finish();
});

test("the demo opens on its simulated town, with a crash and the vehicles that are warned of it", async (t) => {
  const page = await open(t, browser, await new Node(t).start("demo"), "");
  const map = panel(page, "Map of a simulated town");
  await map.getByText("This town is simulated").waitFor();
  await page
    .getByText(/^Collision ahead on /)
    .first()
    .waitFor();
  await map.locator(".pin.warned").first().waitFor();
  const [frame, pin] = [
    await map.locator(".map").boundingBox(),
    await map.locator(".pin.warning").first().boundingBox(),
  ];
  assert.ok(pin.x > frame.x && pin.x < frame.x + frame.width && pin.y > frame.y && pin.y < frame.y + frame.height);
  assert.match(await map.locator(".leaflet-control-scale-line").first().textContent(), /^[1-5]00 m$/);
  await page.finish();
});

test("the demo shows injury, and what it learns until it is reset", async (t) => {
  const node = await new Node(t).start("demo", "--rate", "50");
  const page = await open(t, browser, node, "view=what-if&latitude=37.76&longitude=-122.42&involved=pedestrian");
  await page.getByText(/Having a pedestrian in it raises/).waitFor();
  await go(page, "Model");
  await page.getByRole("button", { name: "Log loss over time, on simulated outcomes as a table" }).click();
  await page.getByRole("columnheader", { name: "With learning" }).waitFor();
  await page.locator("[name=scale]").selectOption("injury");
  await page.getByText("no ground for sending less help").waitFor();
  await node.call("/api/streaming/stop", {});
  page.once("dialog", (dialog) => dialog.accept());
  await page.getByRole("button", { name: "Reset" }).click();
  await page.getByText("The node will adapt once outcomes arrive").waitFor();
  await page.finish();
});

test("the first load is at most 400 KB", async (t) => {
  const page = await open(t, browser, await new Node(t).start("demo"), "");
  await page.locator(".land").first().waitFor({ state: "attached" });
  await page.locator("canvas").first().waitFor();
  const entries = await page.evaluate(() =>
    performance.getEntries().map(({ name, transferSize = 0 }) => ({ name, transferSize })),
  );
  const bytes = entries
    .filter(({ name }) => !name.includes("/api/"))
    .reduce((sum, { transferSize }) => sum + transferSize, 0);
  t.diagnostic(`${bytes} bytes`);
  assert.ok(bytes > 100_000 && bytes <= 400_000, `${bytes} bytes`);
  await page.finish();
});
