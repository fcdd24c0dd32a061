import type { ReactElement, ReactNode } from "react";
import { type Answer, useGet } from "../../api/client";
import { number, percent, words } from "../../format";
import { isNearUs, useRoads } from "../../parts/BaseMap";
import { Choice, Input, StateChoice } from "../../parts/controls";
import { Empty, Figures, Loaded, Panel } from "../../parts/Panel";
import { change, goTo, useParams } from "../../url";
import { RoadCharts, SeverityChart, TimeCharts, WeatherCharts } from "./analyses";
import { useAnalysis, useFilters } from "./filters";
import { HotspotMap, HotspotTable, PlaceCharts, PlaceMap } from "./places";
import { RoadHotspots } from "./roads";
import { VictimCharts } from "./victims";

const SECTIONS = ["Places", "Time", "Weather", "Roads", "People"];

export default function History(): ReactElement {
  const [datasets, filters] = [useGet("/api/datasets", undefined, 10_000), useFilters()];
  return (
    <Loaded query={datasets}>
      {(all) =>
        all.length > 0 || filters.dataset ? <Analyses key={JSON.stringify(all)} datasets={all} /> : <NoHistory />
      }
    </Loaded>
  );
}

function NoHistory(): ReactElement {
  return (
    <Panel title="No history has been imported" span={6}>
      <p>
        Run this where the node runs, with its <code>--data-dir</code> if it has one. The charts then appear by
        themselves.
      </p>
      <pre>milepost import accidents.csv</pre>
      <button onClick={() => change({ dataset: "live" })}>Analyse this node's labelled incidents</button>
    </Panel>
  );
}

function Analyses({ datasets }: { datasets: Answer<"/api/datasets"> }): ReactElement {
  const [summary, { dataset, ...filters }] = [useAnalysis("/api/summary"), useFilters()];
  const roads = useRoads();
  const { section = "Places" } = useParams();
  const names = datasets.map(({ dataset, simulated }): [string, string] => [
    dataset,
    simulated && dataset !== "simulated" ? `${dataset} (simulated)` : dataset,
  ]);
  const area = (datasets.find((it) => it.dataset === dataset) ?? (dataset ? undefined : datasets[0]))?.bounds;
  // Other countries have states with the same codes as those of the US.
  const isInUs = !area || isNearUs(area);
  const cleared = Object.fromEntries([...Object.keys(filters), "hotspot", "stretch"].map((name) => [name, undefined]));
  return (
    <>
      <div className="controls">
        <Choice
          label="Data set"
          name="dataset"
          options={[...names, ["live", "live: this node's labelled incidents"]]}
          also={cleared}
        />
        <Input label="From" name="start_date" type="date" />
        <Input label="To" name="end_date" type="date" />
        {isInUs && <StateChoice also={{ county: undefined, city: undefined, hotspot: undefined }} />}
        <button onClick={() => print()}>Print</button>
      </div>
      <p className="chips">
        <span className="print-only">Data set: {summary.data?.dataset}</span>
        {Object.entries(filters).map(([name, value]) => (
          <button
            key={name}
            className="small"
            aria-label={`Remove the filter ${words(name)}`}
            onClick={() => change({ [name]: undefined })}
          >
            {words(name)}: {value} ×
          </button>
        ))}
        {Object.keys(filters).length > 0 ? (
          <button className="link screen-only" onClick={() => goTo({ view: "history", dataset, section })}>
            Clear all
          </button>
        ) : (
          <span className="note screen-only">Click the map or a chart to filter the others.</span>
        )}
      </p>
      <Loaded query={summary}>
        {(all) => (
          <>
            {all.simulated && (
              <p className="notice">
                This history is simulated. It shows what the charts do, and says nothing about real roads.
              </p>
            )}
            <Figures
              items={[
                ["Accidents", number(all.total_accidents)],
                all.scale === "delay"
                  ? ["Mean severity", number(all.avg_severity, 2)]
                  : ["Fatal", percent(all.fatal_share, 2)],
                ["Counties", number(all.counties)],
                ["Cities", number(all.cities)],
                ["First day", all.start_date ?? "–"],
                ["Last day", all.end_date ?? "–"],
              ]}
            />
            {all.total_accidents === 0 ? (
              <Empty>No accident passes these filters.</Empty>
            ) : (
              <>
                <div className="controls sections" role="group" aria-label="Sections">
                  {[...SECTIONS, "All"].map((name) => (
                    <button key={name} aria-pressed={name === section} onClick={() => change({ section: name })}>
                      {name}
                    </button>
                  ))}
                </div>
                <div aria-busy={summary.isFetching}>
                  <Section name="Places" shown={section}>
                    {roads && (all.simulated || !roads.simulated) && <RoadHotspots network={roads} />}
                    {area && (!isInUs || all.states === 0) ? <HotspotMap area={area} /> : <PlaceMap />}
                    <PlaceCharts isInUs={isInUs} />
                    <SeverityChart breakdown={all.severity_breakdown} scale={all.scale} />
                    <HotspotTable />
                  </Section>
                  <Section name="Time" shown={section}>
                    <TimeCharts />
                  </Section>
                  <Section name="Weather" shown={section}>
                    <WeatherCharts />
                  </Section>
                  <Section name="Roads" shown={section}>
                    <RoadCharts />
                  </Section>
                  <Section name="People" shown={section}>
                    <VictimCharts />
                  </Section>
                </div>
              </>
            )}
          </>
        )}
      </Loaded>
    </>
  );
}

function Section({ name, shown, children }: { name: string; shown: string; children: ReactNode }): ReactNode {
  return (
    (shown === name || shown === "All") && (
      <>
        {shown === "All" && <h2 className="section">{name}</h2>}
        <div className="grid section" data-empty="This data set has nothing on this.">
          {children}
        </div>
      </>
    )
  );
}
