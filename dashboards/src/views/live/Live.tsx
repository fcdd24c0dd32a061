import { useMutation } from "@tanstack/react-query";
import type { ReactElement } from "react";
import { api, type Prediction, queries, useGet } from "../../api/client";
import { clock, levelName, LEVELS, number, percent, words } from "../../format";
import { BaseMap, roadArea, useRoads } from "../../parts/BaseMap";
import { Chart } from "../../parts/Chart";
import { Choice, StateChoice, Switch } from "../../parts/controls";
import { Figures, Loaded, Panel, Simulated } from "../../parts/Panel";
import { HotspotLayer, isByRoad, type Pin, Pins, StretchLayer } from "../../parts/Pins";
import { byLevel } from "../../parts/plot";
import { Badge } from "../../parts/severity";
import { Table } from "../../parts/Table";
import { change, useParams } from "../../url";
import { Details } from "./Details";
import { FeedList, OlderPage } from "./FeedList";
import { newestRevisions, useStream } from "./stream";

const MOST_VEHICLE_PINS = 200;
const LISTED_WARNINGS = 20;
const FIRST_PAGE = { before: undefined };

export function Live(): ReactElement {
  const { state, min_severity, before, selected, hotspots, everywhere } = useParams();
  const filter = { state, min_severity: Number(min_severity) || undefined };
  const stream = useStream(filter.state, filter.min_severity);
  const statistics = useGet("/api/statistics", undefined, 1000);
  const vehicles = useGet("/api/vehicles", undefined, 1000);
  const roads = useRoads();
  const isSimulating = useGet("/api/streaming/status", undefined, 5000).data?.simulator.running;
  const area = roads && !state && !everywhere ? roadArea(roads, isSimulating || roads.simulated) : undefined;
  const pausedPage = useGet("/api/streaming/latest", { ...filter, before: Number(before) || 1, limit: 50 });
  const items = before
    ? newestRevisions((pausedPage.data?.items as Prediction[] | undefined) ?? []).toReversed()
    : (stream.items ?? []);
  // The newest first, but what is on the road now before what has happened there in the past.
  const warnings = (vehicles.data?.warnings.toReversed() ?? []).sort(
    (one, other) => Number(one.kind === "hotspot") - Number(other.kind === "hotspot"),
  );
  const warned = new Set(
    warnings.filter(({ kind }) => kind !== "hotspot").map(({ device, vehicle }) => `${device}/${vehicle ?? ""}`),
  );
  const trafficPins: Pin[] = [
    ...(vehicles.data?.items ?? [])
      .slice(0, MOST_VEHICLE_PINS)
      .map(({ device, vehicle, latitude, longitude, simulated }) => {
        const title = `${simulated ? "Simulated vehicle" : "Vehicle"} ${vehicle ?? device}`;
        const isWarned = warned.has(`${device}/${vehicle ?? ""}`);
        return {
          id: title,
          latitude,
          longitude,
          kind: isWarned ? "vehicle warned" : "vehicle",
          sign: "",
          title: isWarned ? `${title}, warned` : title,
        };
      }),
    ...warnings
      .filter(({ kind }) => kind !== "hotspot" || hotspots)
      .map(({ hazard, latitude, longitude, advice, simulated }) => ({
        id: hazard,
        latitude,
        longitude,
        kind: "warning",
        sign: "!",
        title: `${simulated ? "Simulated: " : ""}${advice}`,
        rank: 5,
      })),
  ];
  const mix = Object.entries(statistics.data?.severity_breakdown ?? {});
  return (
    <>
      <div className="controls">
        <StateChoice also={FIRST_PAGE} />
        <Choice
          label="Severity"
          name="min_severity"
          options={[
            ["", "All"],
            ...LEVELS.slice(1).map((level): [string, string] => [
              String(level),
              levelName(level) + (level < LEVELS.length ? " and up" : ""),
            ]),
          ]}
          also={FIRST_PAGE}
        />
        <Switch label="Hotspots" name="hotspots" />
        {roads && <Switch label="Beyond the roads" name="everywhere" />}
        <button
          aria-pressed={Boolean(before)}
          onClick={() => change({ before: before ? undefined : String((items[0]?.seq ?? 0) + 1) })}
        >
          Pause
        </button>
        <SimulatorButton />
      </div>
      <Loaded query={statistics}>
        {({ total, events_per_second, adverse_weather, simulated, rejected }) => (
          <Figures
            items={[
              ["Incidents in all", number(total)],
              ["Of those simulated", number(simulated)],
              ["In adverse weather", number(adverse_weather)],
              ["Rejected", number(rejected)],
              ["A second", number(events_per_second)],
              ["Seen by this screen", number(stream.received)],
            ]}
          />
        )}
      </Loaded>
      <div className="grid">
        <Panel title={area && roads?.simulated ? "Map of a simulated town" : "Map"} span={4} actions={<Legend />}>
          <BaseMap label="Map of incidents" state={state} area={area}>
            <Pins pins={items.map(incidentPin)} onPick={(seq) => change({ selected: seq })} />
            <Pins pins={trafficPins} />
            {hotspots && <Hotspots by={area ? "road" : "cell"} />}
          </BaseMap>
        </Panel>
        {selected ? (
          <Details seq={Number(selected)} />
        ) : (
          <Panel title="Incidents" span={2}>
            {stream.isSample && !before && (
              <p className="notice">
                Too many to show: this is a sample that favours the severe. The counts are exact.
              </p>
            )}
            {before ? <OlderPage page={pausedPage} items={items} /> : <FeedList items={stream.items} />}
          </Panel>
        )}
        <Chart
          title="Arrivals every 5 seconds"
          by="Time"
          stacked
          labels={stream.trend.map(([at]) => clock(at))}
          series={byLevel(stream.trend.map(([, counts]) => counts))}
          empty="Loading…"
        />
        <Chart
          title="Mix of all incidents"
          by="Severity"
          kind="rows"
          stacked
          labels={mix.map(([level]) => levelName(level))}
          series={byLevel(
            mix.map(([own]) => Object.fromEntries(mix.map(([level, count]) => [level, level === own ? count : 0]))),
          )}
          empty="Loading…"
        />
        <Panel title="Warnings to vehicles" span={2}>
          <Loaded query={vehicles}>
            {({ shows_real, total }) => (
              <>
                <Table
                  name="Warnings"
                  head={["Vehicle", "Level", "Advice"]}
                  rows={warnings.slice(0, LISTED_WARNINGS).map(({ vehicle, device, level, advice, simulated }) => [
                    vehicle ?? device,
                    words(level),
                    <>
                      {advice} <Simulated when={simulated} />
                    </>,
                  ])}
                  empty="No warning to show."
                />
                <p className="note">
                  {number(total)} vehicles are reporting.
                  {!shows_real && (
                    <>
                      {" "}
                      Real ones show only with <code>--show-vehicles</code>.
                    </>
                  )}
                </p>
              </>
            )}
          </Loaded>
        </Panel>
      </div>
    </>
  );
}

function incidentPin({ seq, predicted_severity: severity, injury, event, input_summary, simulated }: Prediction): Pin {
  const what = severity ? levelName(severity) : `${percent(injury?.fatal_or_severe)} badly hurt`;
  const title = `${what}: ${input_summary.location}${simulated ? " (simulated)" : ""}`;
  return {
    id: String(seq),
    latitude: event.latitude,
    longitude: event.longitude,
    kind: `incident severity-${severity ?? 0}${simulated ? " invented" : ""}`,
    sign: String(severity ?? ""),
    title,
    rank: severity,
  };
}

function Hotspots({ by }: { by: "road" | "cell" }): ReactElement {
  return (
    <Loaded query={useGet("/api/hotspots", { by, limit: 300 })}>
      {(hotspots) => (isByRoad(hotspots) ? <StretchLayer hotspots={hotspots} /> : <HotspotLayer hotspots={hotspots} />)}
    </Loaded>
  );
}

function Legend(): ReactElement {
  return (
    <span className="legend">
      {LEVELS.map((level) => (
        <Badge key={level} severity={level} />
      ))}
      <span className="badge warning">! Warning</span>
      <span className="key warned">Warned vehicle</span>
      <Simulated when />
    </span>
  );
}

function SimulatorButton(): ReactElement {
  const isRunning = useGet("/api/streaming/status", undefined, 5000).data?.simulator.running;
  const { mutate, error, isPending } = useMutation({
    mutationFn: () => api.POST(isRunning ? "/api/streaming/stop" : "/api/streaming/start"),
    onSuccess: () => queries.invalidateQueries({ queryKey: ["/api/streaming/status"] }),
  });
  return (
    <>
      <button disabled={isRunning === undefined || isPending} onClick={() => mutate()}>
        {isRunning ? "Stop the simulator" : "Start the simulator"}
      </button>
      {error && (
        <span role="alert" className="error">
          {words(error.message)}.
        </span>
      )}
    </>
  );
}
