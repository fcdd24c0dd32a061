import type { ReactElement } from "react";
import { type Schemas, useGet } from "../api/client";
import { clock, number, percent, rounded } from "../format";
import { Accuracy } from "../parts/Accuracy";
import { BaseMap } from "../parts/BaseMap";
import { Chart } from "../parts/Chart";
import { Choice, Switch } from "../parts/controls";
import { Empty, Figures, Loaded, Panel } from "../parts/Panel";
import { type Pin, Pins } from "../parts/Pins";
import { Table } from "../parts/Table";
import { useUnits } from "../units";
import { change, useParams } from "../url";

const LISTED = 200;
const PLOTTED = 60;

export default function Weather(): ReactElement {
  return (
    <Loaded query={useGet("/api/stations", undefined, 5000)}>
      {({ items }) => (
        <>
          {items.length === 0 && (
            <Empty>
              No station has reported since the node started. Stations publish to{" "}
              <code>milepost/in/weather/&lt;name&gt;</code>.
            </Empty>
          )}
          <Stations stations={items} />
        </>
      )}
    </Loaded>
  );
}

function Stations({ stations }: { stations: Schemas["Station"][] }): ReactElement {
  const [params, units] = [useParams(), useUnits()];
  const chosen =
    params.station ?? (stations.find(({ observation }) => observation.gauge_mm !== undefined) ?? stations[0])?.device;
  const onlySimulated = stations.length > 0 && stations.every(({ simulated }) => simulated);
  const query = { kind: "rain", simulated: onlySimulated || Boolean(params.simulated) } as const;
  const statistics = useGet("/api/statistics", query, 5000);
  const listed = stations.slice(0, LISTED);
  const pins = stations.flatMap(({ device, observation: { latitude, longitude }, raining, rain_probability }): Pin[] =>
    latitude === undefined || longitude === undefined
      ? []
      : [
          {
            id: device,
            latitude,
            longitude,
            kind: raining ? "station wet" : "station",
            sign: raining ? "R" : "–",
            title: `${device}: ${percent(rain_probability)} chance that it rains`,
          },
        ],
  );
  const rows = listed.map(({ device, observation, simulated, ...station }) => [
    simulated && !device.startsWith("simulated") ? `${device} (simulated)` : device,
    units.show("temperature", observation.temperature),
    units.show("speed", observation.wind_speed),
    percent(station.rain_probability),
    observation.gauge_mm === undefined ? "none" : units.rain(observation.gauge_mm),
    percent(station.next_rain_probability),
    clock(station.last_received_at),
  ]);
  return (
    <>
      <div className="controls">
        {chosen && (
          <Choice
            label="Station"
            name="station"
            options={[chosen, ...stations.map(({ device }) => device).filter((device) => device !== chosen)].map(
              (device) => [device, device],
            )}
          />
        )}
        {!onlySimulated && <Switch label="Accuracy of simulated stations" name="simulated" />}
      </div>
      {query.simulated && (
        <p className="notice">These figures are of simulated stations. They say nothing about real rain.</p>
      )}
      <Loaded query={statistics}>
        {({ total, labelled, accuracy, precision, recall, amount }) => (
          <Figures
            items={[
              ["Estimates", number(total)],
              ["Checked by a gauge", number(labelled)],
              ["Right", percent(accuracy, 1)],
              ["Precision", percent(precision)],
              ["Recall", percent(recall)],
              ["Mean error of the amount", units.rain(amount?.mae)],
            ]}
          />
        )}
      </Loaded>
      <div className="grid">
        {chosen && (
          <>
            <Panel
              title="Map"
              actions={
                <span className="legend">
                  <span className="badge wet">R Rain</span>
                  <span className="badge station">– Dry</span>
                </span>
              }
            >
              <BaseMap label="Map of stations">
                <Pins pins={pins} onPick={(station) => change({ station })} />
              </BaseMap>
            </Panel>
            <Panel title="Stations">
              <Table
                name="Stations"
                head={["Station", "Air", "Wind", "Rain now", "Gauge", "Rain next", "Heard"]}
                rows={rows}
                onPick={(row) => change({ station: listed[row]?.device })}
              />
            </Panel>
            <AgainstGauge station={chosen} />
          </>
        )}
        {Boolean(statistics.data?.labelled) && statistics.data && (
          <Accuracy statistics={statistics.data} query={query} classes={["No rain", "Rain"]} />
        )}
      </div>
    </>
  );
}

function AgainstGauge({ station }: { station: string }): ReactElement {
  const units = useUnits();
  const shown = (mm: number | null | undefined): number | null => (mm == null ? null : rounded(units.rainValue(mm), 3));
  return (
    <Loaded query={useGet("/api/streaming/latest", { kind: "rain", device: station, limit: PLOTTED }, 5000)}>
      {({ items }) => {
        const estimates = items as Schemas["RainEstimate"][];
        const labels = estimates.map(({ observation, received_at }) => clock(observation.timestamp ?? received_at));
        const gauge = estimates.map(({ observation }) => observation);
        return (
          <>
            <Chart
              title={`Chance of rain at ${station}, %`}
              by="Time"
              span={3}
              most={100}
              labels={labels}
              series={[
                {
                  name: "Gauge is wet",
                  colour: "severity-1",
                  values: gauge.map(({ raining }) => (raining === undefined ? null : 100 * Number(raining))),
                },
                {
                  name: "Estimate",
                  line: true,
                  values: estimates.map(({ rain_probability }) => Math.round(rain_probability * 100)),
                },
              ]}
            />
            <Chart
              title={`Amount at ${station}, ${units.name("precipitation")}`}
              by="Time"
              span={3}
              labels={labels}
              series={[
                { name: "Gauge", colour: "severity-1", values: gauge.map(({ gauge_mm }) => shown(gauge_mm)) },
                {
                  name: "Estimate",
                  line: true,
                  values: estimates.map(({ raining, rain_mm }) => shown(raining ? rain_mm : 0)),
                },
              ]}
            />
          </>
        );
      }}
    </Loaded>
  );
}
