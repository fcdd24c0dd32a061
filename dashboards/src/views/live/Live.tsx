import { useMutation } from "@tanstack/react-query";
import { type ReactElement, useState } from "react";
import { api, type Prediction, queries, useGet } from "../../api/client";
import { clock, levelName, LEVELS, number, words } from "../../format";
import { BaseMap, roadArea, useRoads } from "../../parts/BaseMap";
import { Chart } from "../../parts/Chart";
import { Choice, StateChoice, Switch } from "../../parts/controls";
import { Failure, Figures, Loaded, Panel, Simulated } from "../../parts/Panel";
import { Pins } from "../../parts/Pins";
import { byLevel } from "../../parts/plot";
import { Badge } from "../../parts/severity";
import { Table } from "../../parts/Table";
import { change, useParams } from "../../url";
import { ActiveList } from "./ActiveList";
import { Alerts } from "./Alerts";
import { Details } from "./Details";
import { FeedList, OlderPage } from "./FeedList";
import { IncidentForm, useDraftPlace } from "./IncidentForm";
import { IncidentPanel } from "./IncidentPanel";
import type { Incident } from "./incidents";
import { HazardLines, Hotspots, incidentPin, predictionPin, trafficPins } from "./layers";
import { newestRevisions, useStream } from "./stream";

const MOST_INCIDENTS = 300;
const LISTED_WARNINGS = 20;
const FIRST_PAGE = { before: undefined };
const NOTHING_OPEN = {
  selected: undefined,
  incident: undefined,
  editing: undefined,
  latitude: undefined,
  longitude: undefined,
};
/** The map opens with this many degrees around the incidents. */
const MARGIN = 0.02;

/** The south, west, north and east of the real incidents that were active when the view opened. */
function useFirstArea(incidents: Incident[] | undefined): number[] | undefined {
  const [area, setArea] = useState<number[]>();
  if (incidents && !area) {
    const real = incidents.filter(({ simulated }) => !simulated);
    const sides = [real.map(({ latitude }) => latitude), real.map(({ longitude }) => longitude)];
    setArea(
      real.length
        ? [...sides.map((all) => Math.min(...all) - MARGIN), ...sides.map((all) => Math.max(...all) + MARGIN)]
        : [],
    );
  }
  return area?.length ? area : undefined;
}

export function Live(): ReactElement {
  const { state, min_severity, all, before, selected, incident, editing, hotspots, everywhere } = useParams();
  const showsAll = Boolean(all ?? before);
  const filter = { state, min_severity: Number(min_severity) || undefined };
  const stream = useStream(filter.state, filter.min_severity);
  const active = useGet("/api/incidents", { ...filter, limit: MOST_INCIDENTS }, 1000);
  const incidents = active.data?.features.map(({ properties }) => properties);
  const chosen = incidents?.find(({ id }) => id === incident);
  const draft = useDraftPlace(chosen);
  const statistics = useGet("/api/statistics", undefined, 1000);
  const vehicles = useGet("/api/vehicles", undefined, 1000);
  const roads = useRoads();
  const isSimulating = useGet("/api/streaming/status", undefined, 5000).data?.simulator.running;
  const firstArea = useFirstArea(incidents);
  const ownArea = roads ? roadArea(roads, isSimulating || roads.simulated) : firstArea;
  const area = state || everywhere ? undefined : ownArea;
  const pausedPage = useGet("/api/streaming/latest", { ...filter, before: Number(before) || 1, limit: 50 });
  const items = before
    ? newestRevisions((pausedPage.data?.items as Prediction[] | undefined) ?? []).toReversed()
    : (stream.items ?? []);
  // The newest first, but what is on the road now before what has happened there in the past.
  const warnings = (vehicles.data?.warnings.toReversed() ?? []).sort(
    (one, other) => Number(one.kind === "hotspot") - Number(other.kind === "hotspot"),
  );
  const place = (north: number, east: number): void => {
    if (editing) change({ latitude: north.toFixed(5), longitude: east.toFixed(5) }, "replaceState");
  };
  const mix = Object.entries(statistics.data?.severity_breakdown ?? {});
  return (
    <>
      <div className="controls">
        <button onClick={() => change({ ...NOTHING_OPEN, editing: "true" })}>Add an accident</button>
        <Switch label="All reports" name="all" also={{ ...NOTHING_OPEN, ...FIRST_PAGE }} />
        <StateChoice also={FIRST_PAGE} />
        <Choice
          label="Delay"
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
        {ownArea && <Switch label="Whole map" name="everywhere" />}
        {showsAll && (
          <button
            aria-pressed={Boolean(before)}
            onClick={() => change({ before: before ? undefined : String((items[0]?.seq ?? 0) + 1) })}
          >
            Pause
          </button>
        )}
        <SimulatorButton />
      </div>
      <Loaded query={statistics}>
        {({ total, events_per_second, simulated, rejected }) => (
          <Figures
            items={[
              showsAll
                ? ["New on this screen", number(stream.received)]
                : ["Active accidents", number(active.data?.accidents)],
              ["Work zones and hazards", number(active.data?.hazards)],
              ["Incidents in all", number(total)],
              ["Of those simulated", number(simulated)],
              ["Unreadable messages", number(rejected)],
              ["Reports per second", number(events_per_second)],
            ]}
          />
        )}
      </Loaded>
      <div className="grid">
        <Alerts />
        <Panel title={area && roads?.simulated ? "Map of a simulated town" : "Map"} span={4} actions={<Legend />}>
          <BaseMap
            label="Map of incidents"
            state={state}
            area={area}
            onClick={place}
            focus={chosen && [chosen.latitude, chosen.longitude]}
          >
            {showsAll ? (
              <Pins
                key="all"
                pins={items.map(predictionPin)}
                onPick={(seq) => change({ ...NOTHING_OPEN, selected: seq })}
              />
            ) : (
              <Pins
                key="active"
                pins={incidents?.map(incidentPin) ?? []}
                onPick={(id) => change({ ...NOTHING_OPEN, incident: id })}
              />
            )}
            <HazardLines features={active.data?.features ?? []} />
            <Pins pins={vehicles.data ? trafficPins(vehicles.data, Boolean(hotspots)) : []} />
            <Pins
              pins={draft ? [{ id: "draft", ...draft, kind: "chosen", sign: "", title: "The accident", rank: 6 }] : []}
            />
            {hotspots && <Hotspots by={area && roads ? "road" : "cell"} />}
          </BaseMap>
        </Panel>
        {selected ? (
          <Details seq={Number(selected)} />
        ) : editing ? (
          <IncidentForm old={chosen} />
        ) : incident && active.data ? (
          <IncidentPanel incident={chosen} now={active.data.at} />
        ) : showsAll ? (
          <Panel title="All reports" span={2}>
            {stream.isSample && !before && (
              <p className="notice">
                Too many to show: this is a sample that favours the severe. The counts are exact.
              </p>
            )}
            {before ? <OlderPage page={pausedPage} items={items} /> : <FeedList items={stream.items} />}
          </Panel>
        ) : (
          <Panel title="Active incidents" span={2}>
            <Loaded query={active}>{(now) => <ActiveList active={now} />}</Loaded>
          </Panel>
        )}
        <Chart
          title="New reports every 5 seconds"
          by="Time"
          stacked
          labels={stream.trend.map(([at]) => clock(at))}
          series={byLevel(stream.trend.map(([, counts]) => counts))}
          empty="Loading…"
        />
        <Chart
          title="All incidents by expected delay"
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
      <Failure of={error} />
    </>
  );
}
