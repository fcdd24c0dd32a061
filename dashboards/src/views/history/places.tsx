// The map, the rankings of places, and the hotspots.

import L from "leaflet";
import { type ReactElement, useCallback } from "react";
import type { Schemas } from "../../api/client";
import { number, percent, words } from "../../format";
import { BaseMap, stateOutline, textNode, useLayer } from "../../parts/BaseMap";
import { type Outline, useOutlines } from "../../parts/outlines";
import { Loaded, Panel } from "../../parts/Panel";
import { cellsOf, HotspotLayer } from "../../parts/Pins";
import { CsvButton, Table } from "../../parts/Table";
import { STATES } from "../../states";
import { useUnits } from "../../units";
import { change, useParams } from "../../url";
import { Counts } from "./analyses";
import { toggle, useAnalysis } from "./filters";

/** Texas has 254 counties. */
const PLACES = 300;
const HOTSPOTS = 100;
const SHADES = 5;

/** Files and the atlas spell counties differently. */
function bare(county: string): string {
  return county
    .normalize("NFD")
    .toLowerCase()
    .replace(/^saint/, "st")
    .replace(/ (county|parish|borough|\(?city\)?)$/, "")
    .replace(/[^a-z]/g, "");
}

/** The map of a data set from elsewhere than the US, whose states and counties have no outlines here. */
export function HotspotMap({ area }: { area: number[] }): ReactElement {
  const { hotspot } = useParams();
  const hotspots = cellsOf(useAnalysis("/api/hotspots", HOTSPOTS).data);
  const chosen = hotspots?.features.find(({ properties }) => properties.id === hotspot)?.properties;
  return (
    <Panel title="Map of hotspots" span={4}>
      <BaseMap label="Map of accidents" area={area} focus={chosen && [chosen.latitude, chosen.longitude]}>
        {hotspots && <HotspotLayer hotspots={hotspots} />}
      </BaseMap>
    </Panel>
  );
}

export function PlaceMap(): ReactElement {
  const { state, hotspot } = useParams();
  const [places, hotspots] = [
    useAnalysis("/api/places", PLACES).data,
    cellsOf(useAnalysis("/api/hotspots", HOTSPOTS).data),
  ];
  const [states, counties] = [useOutlines("states"), useOutlines("counties", Boolean(state))];
  const within = stateOutline(states, state)?.id;
  const rows = (within ? places?.counties : places?.states) ?? [];
  const chosen = hotspots?.features.find(({ properties }) => properties.id === hotspot)?.properties;
  const scale = (
    <span className="legend">
      0 <span className="ramp" /> {number(rows[0]?.total_accidents)} accidents
    </span>
  );
  return (
    <Panel title={within ? "Map of counties" : "Map of states"} span={4} actions={!chosen && scale}>
      <BaseMap label="Map of accidents" state={state} focus={chosen && [chosen.latitude, chosen.longitude]}>
        {hotspots && chosen ? (
          <HotspotLayer hotspots={hotspots} />
        ) : (
          <Shaded outlines={within ? counties : states} within={within} rows={rows} />
        )}
      </BaseMap>
    </Panel>
  );
}

function Shaded({
  outlines,
  within,
  rows,
}: {
  outlines: Outline[] | undefined;
  within: Outline["id"];
  rows: Schemas["Place"][];
}): null {
  const units = useUnits();
  const make = useCallback(() => {
    const byName = new Map(rows.toReversed().map((row) => [bare(row.county ?? STATES[row.state ?? ""] ?? ""), row]));
    const shape = (outline: Outline): L.Layer => {
      const row = byName.get(bare(outline.properties.name));
      // By the root, or one large state would leave all others pale.
      const shade = row ? Math.ceil(SHADES * Math.sqrt(row.total_accidents / (rows[0]?.total_accidents ?? 1))) : 0;
      const lines = [
        `${outline.properties.name}: ${number(row?.total_accidents ?? 0)} accidents`,
        row?.avg_severity != null && `Mean severity ${number(row.avg_severity, 2)}`,
        row?.avg_temperature != null &&
          `${units.show("temperature", row.avg_temperature)}, visibility ${units.show("distance", row.avg_visibility)}`,
      ];
      return L.geoJSON(outline, { style: { className: `area shade-${shade}` } })
        .bindTooltip(() => textNode(lines.filter(Boolean).join("\n")), { sticky: true })
        .on("click", () => row && toggle(within ? { county: row.county } : { state: row.state }));
    };
    return L.layerGroup(outlines?.filter(({ id }) => String(id).startsWith(String(within ?? ""))).map(shape));
  }, [outlines, within, rows, units]);
  useLayer(make);
  return null;
}

export function PlaceCharts({ isInUs }: { isInUs: boolean }): ReactElement {
  const { state: chosen } = useParams();
  const where = (state: string | null): string | null => (chosen ? null : state);
  return (
    <Loaded query={useAnalysis("/api/places", PLACES)}>
      {({ states, counties, cities }) => (
        <>
          {states.length > 1 && (
            <Counts
              by="State"
              top={20}
              rows={states}
              label={({ state }) => (isInUs ? STATES[state ?? ""] : state) ?? state ?? ""}
              filter={({ state }) => ({ state })}
            />
          )}
          <Counts
            by="County"
            top={states.length > 1 ? 10 : 20}
            rows={counties}
            label={({ county, state }) => [county, state].filter(Boolean).join(", ")}
            filter={({ county, state }) => ({ county, state: where(state) })}
          />
          <Counts
            by="City"
            top={10}
            rows={cities}
            label={({ city, state }) => [city, state].filter(Boolean).join(", ")}
            filter={({ city, state }) => ({ city, state: where(state) })}
          />
        </>
      )}
    </Loaded>
  );
}

export function ofTwoWorstLevels(breakdown: Record<string, number>): number {
  return ["3", "4", "severe injury", "fatal"].reduce((sum, level) => sum + (breakdown[level] ?? 0), 0);
}

export function HotspotTable(): ReactElement {
  const hotspots = useAnalysis("/api/hotspots", HOTSPOTS);
  const found = cellsOf(hotspots.data)?.features.map(({ properties }) => properties) ?? [];
  const head = [
    "Street",
    "Rank",
    "Place",
    "Accidents",
    "Of the two worst levels",
    "Worst hours",
    "Worst weather",
    "Position",
  ];
  const rows = found.map((it) => [
    it.street ?? "Unnamed",
    it.rank,
    [it.city, it.state].filter(Boolean).join(", "),
    it.count,
    ofTwoWorstLevels(it.severity_breakdown),
    it.worst_hours.map((hour) => `${hour}:00`).join(", "),
    it.worst_weather && `${words(it.worst_weather)}, ${percent(it.worst_weather_share)}`,
    `${it.latitude.toFixed(4)}, ${it.longitude.toFixed(4)}`,
  ]);
  const show = (row: number): void => {
    change({ hotspot: found[row]?.id });
    scrollTo({ top: 0 });
  };
  return (
    <Panel title="Hotspots" span={6} actions={<CsvButton name="Hotspots" rows={[head, ...rows]} />}>
      <Loaded query={hotspots}>
        {() => (
          <Table
            name="Hotspots"
            head={head}
            rows={rows}
            onPick={show}
            empty="These accidents are too few or too scattered to make a hotspot."
          />
        )}
      </Loaded>
      <p className="note">These are counts, not rates: busy roads rank high.</p>
    </Panel>
  );
}
