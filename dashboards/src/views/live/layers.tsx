// What the live map shows of incidents, hazards, vehicles and hotspots.

import L from "leaflet";
import { type ReactElement, useCallback } from "react";
import { type Prediction, type Schemas, useGet } from "../../api/client";
import { levelName, percent } from "../../format";
import { useLayer } from "../../parts/BaseMap";
import { Loaded } from "../../parts/Panel";
import { HotspotLayer, isByRoad, type Pin, StretchLayer } from "../../parts/Pins";
import { type Incident, kindWords, placeWords } from "./incidents";

const MOST_VEHICLE_PINS = 200;

export function predictionPin({
  seq,
  predicted_severity: severity,
  injury,
  event,
  input_summary,
  simulated,
}: Prediction): Pin {
  const what = severity ? levelName(severity) : `${percent(injury?.fatal_or_severe)} badly hurt`;
  return accidentPin(String(seq), event, severity, `${what}: ${input_summary.location}`, simulated);
}

export function incidentPin(incident: Incident): Pin {
  const { id, kind, latitude, longitude, severity, closed, simulated } = incident;
  const title = `${severity ? levelName(severity) : kindWords(incident)}: ${placeWords(incident)}`;
  if (kind === "accident") return accidentPin(id, incident, severity, title, simulated);
  return { id, latitude, longitude, kind: "hazard", sign: closed ? "×" : kindWords(incident).charAt(0), title };
}

function accidentPin(
  id: string,
  { latitude, longitude }: Pick<Pin, "latitude" | "longitude">,
  severity: number | undefined,
  title: string,
  simulated: boolean,
): Pin {
  return {
    id,
    latitude,
    longitude,
    kind: `incident severity-${severity ?? 0}${simulated ? " invented" : ""}`,
    sign: String(severity ?? ""),
    title: title + (simulated ? " (simulated)" : ""),
    rank: severity,
  };
}

/** The vehicles, and the places that they are warned of. */
export function trafficPins({ items, warnings }: Schemas["VehicleSnapshot"], withHotspots: boolean): Pin[] {
  const warned = new Set(
    warnings.filter(({ kind }) => kind !== "hotspot").map(({ device, vehicle }) => `${device}/${vehicle ?? ""}`),
  );
  return [
    ...items.slice(0, MOST_VEHICLE_PINS).map(({ device, vehicle, latitude, longitude, simulated }) => {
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
      .filter(({ kind }) => kind !== "hotspot" || withHotspots)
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
}

/** The stretches that work zones and closures cover. */
export function HazardLines({ features }: { features: Schemas["IncidentFeature"][] }): null {
  // As text, so that equal lines are not drawn again.
  const lines = JSON.stringify(features.map(({ geometry }) => geometry).filter(({ type }) => type !== "Point"));
  useLayer(
    useCallback(
      () =>
        L.geoJSON(JSON.parse(lines) as GeoJSON.Geometry[], { interactive: false, style: { className: "hazard-line" } }),
      [lines],
    ),
  );
  return null;
}

export function Hotspots({ by }: { by: "road" | "cell" }): ReactElement {
  return (
    <Loaded query={useGet("/api/hotspots", { by, limit: 300 })}>
      {(hotspots) => (isByRoad(hotspots) ? <StretchLayer hotspots={hotspots} /> : <HotspotLayer hotspots={hotspots} />)}
    </Loaded>
  );
}
