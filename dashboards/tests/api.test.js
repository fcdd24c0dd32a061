// Holds the OpenAPI description and the Grafana board against the real service.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import Ajv from "ajv/dist/2020.js";
import { accidents, importInjuries, incident, Node, range, root, until, writeCentre } from "./support.js";

const read = (path) => readFileSync(`${root}/${path}`, "utf8");

/** A node on which no list is empty. */
async function busyNode(t) {
  const node = new Node(t);
  node.import("accidents.jsonl", accidents());
  importInjuries(node);
  writeCentre(node);
  await node.start(
    "demo",
    "--config",
    "centre.toml",
    "--data-dir",
    "milepost-data",
    "--shadow",
    `${root}/tests/fixtures/bundle-v1`,
  );
  await node.call("/api/observations?device=pass", {
    latitude: 39.87,
    longitude: -84.19,
    temperature: 40,
    humidity: 90,
    precipitation: 0.1,
  });
  await node.call("/api/events", [
    ...range(0, 150).map((number) => incident(number, { severity: 1 + (number % 4), humidity: 400 })),
    { id: "bad" },
  ]);
  await node.call("/api/outcomes", { id: "1", severity: 4 });
  await until(async () => assert.ok((await node.call("/api/vehicles")).warnings.length));
  return node;
}

/** A field that the description lacks is then an error too. */
function closed(schema) {
  return JSON.parse(JSON.stringify(schema), (_, part) =>
    part?.type && part.properties ? { additionalProperties: false, ...part } : part,
  );
}

test("every route answers as described, and refuses a bad value of each typed parameter", async (t) => {
  const node = await busyNode(t);
  const { paths, components } = closed(await node.call("/api/openapi.json"));
  const check = (schema, value, what) => {
    const validate = new Ajv({ strict: false, logger: false }).compile({ ...schema, components });
    assert.ok(
      validate(value),
      `${what}: ${JSON.stringify(validate.errors)} in ${JSON.stringify(value).slice(0, 1500)}`,
    );
  };
  const bodies = {
    "/api/predict": incident("p"),
    "/api/events": [incident("e"), incident("f", { latitude: 95 })],
    "/api/outcomes": { id: "2", severity: 3 },
    "/api/observations": { temperature: 40 },
    "/api/risk": [
      { latitude: 39.87, longitude: -84.19 },
      { latitude: 39.88, longitude: -84.19 },
    ],
  };
  const variants = { kind: "rain", dataset: "switrs", explain: "true" };
  for (const [path, methods] of Object.entries(paths).filter(([path]) => !["/ws", "/mqtt"].includes(path))) {
    for (const [method, { parameters = [], requestBody, responses }] of Object.entries(methods)) {
      const required = Object.fromEntries(
        parameters.filter((one) => one.required).map(({ name }) => [name, name === "z" ? 10 : 39]),
      );
      const body = requestBody && bodies[path];
      if (requestBody) check(requestBody.content["application/json"].schema, body, `the body of ${path}`);
      const ask = (query) =>
        fetch(`${node.url}${path}?${new URLSearchParams({ ...required, ...query })}`, {
          method,
          body: JSON.stringify(body),
        });
      const [[type, { schema }]] = Object.entries(responses[200].content);
      for (const query of [
        {},
        ...parameters.filter(({ name }) => name in variants).map(({ name }) => ({ [name]: variants[name] })),
      ]) {
        const response = await ask(query);
        assert.deepEqual(
          [path, response.status, response.headers.get("content-type").split(";")[0]],
          [path, 200, type],
        );
        if (type === "application/json") check(schema, await response.json(), `${path} ${JSON.stringify(query)}`);
        else await response.body.cancel();
      }
      for (const { name } of parameters.filter(({ schema }) => schema.type !== "string" || schema.enum)) {
        const response = await ask({ [name]: "nonsense" });
        assert.deepEqual([path, name, response.status], [path, name, 400]);
        const refusal = await response.json();
        check(components.responses.Error.content["application/json"].schema, refusal, path);
        assert.equal(refusal.field, name);
      }
    }
  }
});

test("each metric that the Grafana board names exists, with the labels that it groups by", async (t) => {
  const metrics = await (await fetch(`${(await busyNode(t)).url}/metrics`)).text();
  const queries = JSON.parse(read("dashboards/grafana/milepost.json")).panels.flatMap(({ targets }) => targets);
  assert.ok(queries.length > 10);
  for (const { expr } of queries) {
    const label = expr.match(/ by \((\w+)\)/)?.[1];
    for (const name of expr.match(/milepost_\w+/g)) {
      assert.ok(new RegExp(`^${name}${label ? `\\{.*\\b${label}=` : "[ {]"}`, "m").test(metrics), expr);
    }
  }
});
