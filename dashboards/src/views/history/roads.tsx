// The high-injury network: the worst stretches and junctions, on a map and in a table.

import type { ReactElement } from "react";
import { type Schemas, useGet } from "../../api/client";
import { number, words } from "../../format";
import { BaseMap, roadArea } from "../../parts/BaseMap";
import { Choice } from "../../parts/controls";
import { Loaded, Panel } from "../../parts/Panel";
import { isByRoad, StretchLayer } from "../../parts/Pins";
import { CsvButton, Table } from "../../parts/Table";
import { useUnits } from "../../units";
import { change, useParams } from "../../url";
import { useFilters } from "./filters";
import { ofTwoWorstLevels } from "./places";

/** Of each kind. */
const DRAWN = 500;
const LISTED = 6;
const METRES_PER_MILE = 1609.344;

export function RoadHotspots({ network }: { network: Schemas["NetworkSummary"] }): ReactElement {
  const { road_users, stretch } = useParams();
  const units = useUnits();
  const users = road_users === "foot-or-bicycle" ? road_users : undefined;
  const query = useGet("/api/hotspots", { ...useFilters(), by: "road", road_users: users, limit: DRAWN });
  const hotspots = query.data && isByRoad(query.data) && !query.isError ? query.data : undefined;
  const all = hotspots?.features.map(({ properties }) => properties) ?? [];
  const idOf = ({ kind, rank }: Schemas["RoadHotspot"]): string => `${kind}-${rank}`;
  const chosen = all.find((place) => idOf(place) === stretch);
  const listed = all.filter(({ rank }) => rank <= LISTED);
  const head = ["Road", "Length", "Accidents", "Of the two worst levels"];
  const row = (place: Schemas["RoadHotspot"]): (string | number)[] => [
    place.street ?? `Unnamed ${words(place.road_class).toLowerCase()}`,
    place.kind === "junction" ? "Junction" : units.show("distance", place.length_metres / METRES_PER_MILE),
    place.count,
    ofTwoWorstLevels(place.severity_breakdown),
  ];
  const usersChoice = (
    <Choice
      label="Road users"
      name="road_users"
      options={[
        ["", "All"],
        ["foot-or-bicycle", "On foot or bicycle"],
      ]}
      also={{ stretch: undefined }}
    />
  );
  return (
    <>
      <Panel title="High-injury network" span={3} actions={usersChoice}>
        <BaseMap
          label="Map of the worst roads"
          area={roadArea(network)}
          focus={chosen && [chosen.latitude, chosen.longitude]}
        >
          {hotspots && <StretchLayer hotspots={hotspots} />}
        </BaseMap>
      </Panel>
      <Panel
        title="Worst stretches and junctions"
        span={3}
        actions={<CsvButton name="Worst roads" rows={[head, ...all.map(row)]} />}
      >
        <Loaded query={query}>
          {() => (
            <>
              <Table
                name="Worst roads"
                head={head}
                rows={listed.map(row)}
                onPick={(index) => change({ stretch: listed[index] && idOf(listed[index]) })}
                empty="Too few of these accidents are on the node's roads."
              />
              <p className="note">
                {number(hotspots?.coverage.on_roads)} of these accidents are on the node's public roads. The map has the
                worst 5 % of their length. These are counts, not rates: busy roads rank high.
              </p>
            </>
          )}
        </Loaded>
      </Panel>
    </>
  );
}
