import type { ReactElement } from "react";
import { type Prediction, type Schemas, useGet } from "../../api/client";
import { clock, number, percent, words } from "../../format";
import { Empty, Facts, Loaded, Panel, Simulated } from "../../parts/Panel";
import { Badges, Scores } from "../../parts/Scores";
import { useUnits } from "../../units";
import { change } from "../../url";

const ORIGINS: Partial<Record<Schemas["Origin"], string>> = {
  event: "as reported",
  station: "from a station",
  provider: "from a weather service",
  average: "the usual for the area",
  map: "from the map",
};

export function originWords(origin: Schemas["Origin"] = "unknown"): string {
  return ORIGINS[origin] ?? origin;
}

export function Details({ seq }: { seq: number }): ReactElement {
  const page = useGet("/api/predictions", { after: seq - 1, limit: 1, explain: true });
  const close = (
    <button className="small" autoFocus onClick={() => change({ selected: undefined })}>
      Back
    </button>
  );
  return (
    <Panel title={`Report ${seq}`} span={2} actions={close}>
      <Loaded query={page}>
        {({ items: [found] }) =>
          found?.seq === seq ? (
            <Incident prediction={found as Prediction} />
          ) : (
            <Empty>{page.isFetching ? "Loading…" : "The store does not hold this report."}</Empty>
          )
        }
      </Loaded>
    </Panel>
  );
}

function Incident({ prediction }: { prediction: Prediction }): ReactElement {
  const { event, origin, input_summary } = prediction;
  const units = useUnits();
  const from = (value: string, field: string): string => `${value}, ${originWords(origin[field])}`;
  const ifMapped = (value: string, field: string): string => (origin[field] ? from(value, field) : value);
  const ofRoad: [string, string][] = [];
  if (event.road_class) ofRoad.push(["Class of road", ifMapped(words(event.road_class), "road_class")]);
  if (event.speed_limit) ofRoad.push(["Speed limit", ifMapped(units.show("speed", event.speed_limit), "speed_limit")]);
  if (event.impact_side) ofRoad.push(["Side of impact", words(event.impact_side)]);
  if (event.delta_v) ofRoad.push(["Change of speed", units.show("speed", event.delta_v)]);
  const sources = prediction.weather_sources?.map(
    ({ name, age_seconds }) => `${name}, ${number(age_seconds / 60)} min old`,
  );
  return (
    <div className="details">
      <p className="line">
        <Badges of={prediction} />
        <strong>{input_summary.location}</strong>
        <Simulated when={prediction.simulated} />
        {prediction.replaces !== undefined && <span className="tag">Revision {prediction.revision}</span>}
        {prediction.detected && <span className="tag">Detected collision</span>}
        {prediction.outside_training_area && <span className="tag">Outside the model's area</span>}
      </p>
      <Scores of={prediction} />
      <Facts
        items={[
          ["Street", ifMapped(event.street ?? "–", "street")],
          ...ofRoad,
          [
            "Local time",
            `${event.timestamp?.slice(0, 19).replace("T", " ") ?? `${event.hour}:00`}, ${input_summary.time_of_day.toLowerCase()}`,
          ],
          ["Weather", origin.weather_group === "unknown" ? "Unknown" : from(input_summary.weather, "weather_group")],
          ["Temperature", from(units.show("temperature", event.temperature), "temperature")],
          ["Humidity", from(percent(event.humidity && event.humidity / 100), "humidity")],
          ["Visibility", from(units.show("distance", event.visibility), "visibility")],
          ["Wind", from(units.show("speed", event.wind_speed), "wind_speed")],
          ["Weather sources", sources?.join("; ") ?? "–"],
          [
            "Received",
            `${clock(prediction.received_at)} from ${prediction.device}${prediction.by ? ` (${prediction.by})` : ""}`,
          ],
          ["Id", prediction.id],
        ]}
      />
      {prediction.notes?.map(({ reason }) => (
        <p key={reason} className="note">
          {words(reason)}
        </p>
      ))}
    </div>
  );
}
