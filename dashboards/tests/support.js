// Runs the real binary, and Chromium against it.

import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import axe from "axe-core";
import { chromium } from "playwright-core";

/** How long anything may take on a slow, busy machine. No test measures speed. */
const PATIENCE = 90_000;

export const root = resolve(import.meta.dirname, "../..");
const program = resolve(root, process.env.CARGO_TARGET_DIR ?? "target", "debug/milepost");

export async function until(check) {
  for (const end = Date.now() + PATIENCE; ; await sleep(100)) {
    try {
      return await check();
    } catch (error) {
      if (Date.now() > end) throw error;
    }
  }
}

/** A Milepost in a folder of its own, which ends with the test. */
export class Node {
  dir = mkdtempSync(join(tmpdir(), "milepost-"));
  address = "127.0.0.1:0";

  constructor(test) {
    test.after(async () => {
      await this.kill();
      rmSync(this.dir, { recursive: true });
    });
  }

  run(...args) {
    return execFileSync(program, args, { cwd: this.dir, env: {}, encoding: "utf8", stdio: "pipe" }).trim();
  }

  import(name, rows) {
    writeFileSync(join(this.dir, name), rows.map((row) => `${JSON.stringify(row)}\n`).join(""));
    this.run("import", name);
  }

  /** A second start is on the same port. */
  async start(command = "serve", ...args) {
    this.process = spawn(program, [command, "--http", this.address, "--mqtt", "127.0.0.1:0", ...args], {
      cwd: this.dir,
      env: {},
      stdio: ["ignore", "ignore", "pipe"],
    });
    let log = "";
    this.process.stderr.on("data", (text) => (log += text));
    this.address = await until(() => log.match(/http: listening on http:\/\/(\S+)\n/)?.[1] ?? assert.fail(log));
    this.url = `http://${this.address}`;
    return this;
  }

  async kill() {
    if (this.process?.kill("SIGKILL")) await once(this.process, "exit");
  }

  async call(path, body) {
    const response = await fetch(this.url + path, {
      method: body === undefined ? "GET" : "POST",
      body: JSON.stringify(body),
      headers: { connection: "close" },
    });
    assert.equal(response.status, 200, await response.clone().text());
    return response.json();
  }
}

export function incident(number, more) {
  return {
    id: String(number),
    latitude: 39.87,
    longitude: -84.19,
    state: "OH",
    city: `Town ${number}`,
    temperature: 50,
    ...more,
  };
}

export function range(first, end) {
  return Array.from({ length: end - first }, (_, index) => first + index);
}

/** 300 accidents: two in three at one spot in Ohio, and every fifth in rain at 17:00. */
export function accidents(more) {
  const texas = { state: "TX", county: "Harris", city: "Houston", latitude: 29.76, longitude: -95.37 };
  return range(0, 300).map((number) => ({
    ...incident(number, { county: "Montgomery", city: "Dayton", street: "I-70 W", junction: number % 2 === 0 }),
    ...(number % 3 === 0 && texas),
    timestamp: `${2019 + (number % 4)}-03-02T${number % 5 ? "08" : "17"}:00`,
    weather_condition: number % 5 ? "Fair" : "Rain",
    severity: 1 + (number % 4),
    ...more,
  }));
}

/** Collisions on the injury scale, and their victims. */
export function importInjuries(node) {
  const collision = (number) => ({
    case_id: `c${number}`,
    collision_date: "2020-05-01",
    collision_time: "17:10:00",
    county_location: "kern",
    collision_severity: number % 4 ? "pain" : "fatal",
    lighting: number % 2 ? "daylight" : "dusk or dawn",
    pedestrian_injured_count: 1,
    pedestrian_killed_count: 0,
  });
  const victim = (number) => ({
    id: number,
    case_id: `c${number}`,
    victim_role: "driver",
    victim_sex: "female",
    victim_age: 20 + number,
    victim_degree_of_injury: "complaint of pain",
  });
  node.import("collisions.jsonl", range(0, 40).map(collision));
  node.import("victims.jsonl", range(0, 40).map(victim));
}

/** Writes `centre.toml`: a feed with a closure and an accident in Dayton, and an alert for Ohio. */
export function writeCentre(node) {
  const event = (id, event_type, more) => ({ id, event_type, headline: `About ${id}`, created: new Date(), ...more });
  const events = [
    event("town/1", "CONSTRUCTION", {
      roads: [{ name: "Main St", direction: "E", state: "CLOSED" }],
      geography: {
        type: "LineString",
        coordinates: [
          [-84.2, 39.86],
          [-84.19, 39.86],
        ],
      },
    }),
    event("town/2", "INCIDENT", {
      event_subtypes: ["ACCIDENT"],
      roads: [{ name: "I-70", direction: "W" }],
      geography: { type: "Point", coordinates: [-84.19, 39.87] },
    }),
  ];
  writeFileSync(join(node.dir, "feed.json"), JSON.stringify({ events }));
  const alert = `[[alert]]\nname = "ohio"\nwhen = 'event.state == "OH"'\ntopic = "alerts"`;
  writeFileSync(join(node.dir, "centre.toml"), `feed = ["town=feed.json"]\n${alert}\n`);
}

export function launch() {
  const onPath = process.env.PATH.split(":").map((folder) => join(folder, "chromium"));
  return chromium.launch({
    executablePath: process.env.CHROMIUM ?? onPath.find(existsSync),
    args: ["--disable-gpu", "--disable-quic"],
  });
}

/** The test fails on an error in the console that `expected` does not match, and on a request to another host. */
export async function open(test, browser, node, query, { expected, prepare, others = [], ...options } = {}) {
  const page = await browser.newPage({ viewport: { width: 1400, height: 900 }, ...options });
  const [problems, origin] = [[], node.url];
  page.setDefaultTimeout(PATIENCE);
  page.on(
    "console",
    (message) => message.type() === "error" && !expected?.test(message.text()) && problems.push(message.text()),
  );
  page.on("pageerror", (error) => problems.push(error.stack));
  page.on(
    "request",
    (request) =>
      [origin, "data:", "blob:", ...others].some((start) => request.url().startsWith(start)) ||
      problems.push(request.url()),
  );
  await prepare?.(page);
  await page.goto(`${node.url}/?${query}`);
  page.finish = async () => {
    await page.close();
    assert.deepEqual(problems, []);
  };
  test.after(() => page.close());
  return page;
}

export async function shows(page, name, value) {
  const figure = page.locator(".figures > div", { has: page.getByText(name, { exact: true }) }).locator("dd");
  await until(async () => assert.equal(await figure.textContent(), value));
}

export async function seriousFindings(page) {
  await page.evaluate(axe.source);
  const { violations } = await page.evaluate(() => window.axe.run());
  const serious = violations.filter(({ impact }) => ["serious", "critical"].includes(impact));
  return serious.map(({ id, nodes }) => `${id}: ${nodes[0].html} ${nodes[0].failureSummary}`);
}
