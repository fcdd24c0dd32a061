import { keepPreviousData, useQuery } from "@tanstack/react-query";
import { type ReactElement, useState } from "react";
import { api, body, type Prediction, type Query, useGet } from "../api/client";
import { INVOLVED, number, words } from "../format";
import { BaseMap, roadArea, useRoads } from "../parts/BaseMap";
import { Choice, Input } from "../parts/controls";
import { Empty, Loaded, Panel, Simulated } from "../parts/Panel";
import { Pins } from "../parts/Pins";
import { Badges, Scores } from "../parts/Scores";
import { Sentences } from "../parts/severity";
import { type Quantity, useUnits } from "../units";
import { change, useParams } from "../url";

const CONDITIONS = [
  "Fair",
  "Cloudy",
  "Light Rain",
  "Heavy Rain",
  "Thunderstorm",
  "Light Snow",
  "Heavy Snow",
  "Freezing Rain",
  "Fog",
  "Blowing Dust",
];

export default function WhatIf(): ReactElement {
  const { latitude, longitude, timestamp, street, weather_condition, temperature, visibility, wind_speed, involved } =
    useParams();
  const hasInjury = Boolean(useGet("/api/model").data?.injury);
  const place = latitude && longitude ? { latitude: Number(latitude), longitude: Number(longitude) } : undefined;
  const roads = useRoads();
  const given = (text: string | undefined): number | undefined => (text ? Number(text) : undefined);
  const isOnEarth = place && Math.abs(place.latitude) <= 90 && Math.abs(place.longitude) <= 180;
  return (
    <>
      <div className="controls">
        <Input label="Latitude" name="latitude" type="number" step="any" />
        <Input label="Longitude" name="longitude" type="number" step="any" />
        <Input label="Street" name="street" placeholder="I-70 W" />
        <Input label="Local time" name="timestamp" type="datetime-local" />
        <Choice
          label="Weather"
          name="weather_condition"
          options={[["", "As known"], ...CONDITIONS.map((name): [string, string] => [name, name])]}
        />
        <Reading name="temperature" quantity="temperature" />
        <Reading name="visibility" quantity="distance" />
        <Reading name="wind_speed" quantity="speed" />
        {hasInjury && (
          <Choice
            label="Involved"
            name="involved"
            options={[
              ["", "Not known"],
              ["cars", "Only cars"],
              ...INVOLVED.map((name): [string, string] => [name, words(name)]),
            ]}
          />
        )}
      </div>
      <div className="grid">
        <Panel title="Pick a point" span={4}>
          <BaseMap
            label="Map to pick a point on"
            area={roads && !roads.simulated ? roadArea(roads) : undefined}
            onClick={(north, east) => change({ latitude: north.toFixed(5), longitude: east.toFixed(5) })}
          >
            <Pins
              pins={isOnEarth ? [{ id: "point", ...place, kind: "chosen", sign: "", title: "The chosen point" }] : []}
            />
          </BaseMap>
        </Panel>
        <Panel title="If an accident happened here" span={2}>
          {place ? (
            <Outlook
              involved={involved}
              incident={{
                ...place,
                timestamp,
                street,
                weather_condition,
                temperature: given(temperature),
                visibility: given(visibility),
                wind_speed: given(wind_speed),
              }}
            />
          ) : (
            <Empty>
              Click the map, or type a position. What you leave empty is filled as for a real incident, now.
            </Empty>
          )}
        </Panel>
      </div>
    </>
  );
}

/** The address holds US units, so that a link means the same to everyone. */
function Reading({ name, quantity }: { name: string; quantity: Quantity }): ReactElement {
  const [units, us] = [useUnits(), useParams()[name]];
  const [typed, setTyped] = useState<string | null>(null);
  const enter = (text: string): void => {
    setTyped(text);
    change({ [name]: text && String(Number(units.toUs(quantity, Number(text)).toFixed(3))) }, "replaceState");
  };
  return (
    <label>
      {words(name)}, {units.name(quantity)}
      <input
        name={name}
        type="number"
        step="any"
        value={typed ?? (us ? Number(units.value(quantity, Number(us)).toFixed(1)) : "")}
        onChange={(event) => enter(event.target.value)}
        onBlur={() => setTyped(null)}
      />
    </label>
  );
}

function Outlook({ incident, involved }: { incident: Query<"/api/risk">; involved?: string }): ReactElement {
  const report = {
    ...incident,
    ...(involved && Object.fromEntries(INVOLVED.map((name) => [name, name === involved]))),
  };
  const risk = useGet("/api/risk", incident);
  const prediction = useQuery({
    queryKey: ["/api/predict", report],
    queryFn: ({ signal }) =>
      body(
        api.POST("/api/predict", { params: { query: { explain: true } }, body: report, signal }),
      ) as Promise<Prediction>,
    placeholderData: keepPreviousData,
  });
  return (
    <>
      <Loaded query={prediction}>
        {(answer) => (
          <>
            <p className="line">
              <Badges of={answer} /> <strong>{answer.input_summary.location}</strong>
            </p>
            <Scores of={answer} />
          </>
        )}
      </Loaded>
      {!prediction.isError && (
        <Loaded query={risk}>
          {({ danger, level, reasons, simulated }) => (
            <>
              <h3>
                Danger: {level}, {number(danger, 2)} of 1 <Simulated when={simulated} />
              </h3>
              <Sentences of={reasons} />
              <p className="note">
                Danger is an index for comparing places and times. It is not the chance of an accident.
              </p>
            </>
          )}
        </Loaded>
      )}
    </>
  );
}
