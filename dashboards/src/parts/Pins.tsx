import L from "leaflet";
import { useCallback, useEffect, useEffectEvent, useState } from "react";
import type { Answer, Schemas } from "../api/client";
import { number, words } from "../format";
import { textNode, useLayer } from "./BaseMap";

/** More junctions than this would hide the stretches. */
const JUNCTIONS = 20;

export interface Pin {
  id: string;
  latitude: number;
  longitude: number;
  /** Its classes in the style sheet, its sign, and what it says under the pointer. */
  kind: string;
  sign: string;
  title: string;
  /** A higher one covers a lower one. */
  rank?: number;
}

/** Only the pins that have changed are touched, so a tooltip stays while others come and go. */
export function Pins({ pins, onPick }: { pins: Pin[]; onPick?: (id: string) => void }): null {
  const [{ group, shown }] = useState(() => ({ group: L.layerGroup(), shown: new Map<string, L.Marker>() }));
  useLayer(useCallback(() => group, [group]));
  const pick = useEffectEvent((id: string) => onPick?.(id));
  useEffect(() => {
    const wanted = new Map(pins.map((pin) => [JSON.stringify(pin), pin]));
    for (const [key, marker] of shown) {
      if (wanted.has(key)) continue;
      group.removeLayer(marker);
      shown.delete(key);
    }
    for (const [key, { id, latitude, longitude, kind, sign, title, rank = 0 }] of wanted) {
      if (shown.has(key)) continue;
      const icon = L.divIcon({ html: textNode(sign), className: `pin ${kind}`, iconSize: undefined });
      const marker = L.marker([latitude, longitude], { icon, keyboard: false, zIndexOffset: 1000 * rank });
      shown.set(
        key,
        marker
          .bindTooltip(() => textNode(title))
          .on("click", () => pick(id))
          .addTo(group),
      );
    }
  }, [pins, group, shown]);
  return null;
}

export function isByRoad(hotspots: Answer<"/api/hotspots">): hotspots is Schemas["RoadHotspotCollection"] {
  return "road_users" in hotspots;
}

/** The hotspots in an answer, if they are cells. */
export function cellsOf(hotspots: Answer<"/api/hotspots"> | undefined): Schemas["HotspotCollection"] | undefined {
  return hotspots && !isByRoad(hotspots) ? hotspots : undefined;
}

/** The worst stretches as lines along their roads, and the worst junctions as rings. */
export function StretchLayer({ hotspots }: { hotspots: Schemas["RoadHotspotCollection"] }): null {
  const make = useCallback(() => {
    const drawn = hotspots.features.filter(
      ({ properties }) => properties.kind === "stretch" || properties.rank <= JUNCTIONS,
    );
    const shapes = drawn.map((feature) => {
      const { kind, rank, street, count, latitude, longitude, simulated } = feature.properties;
      const title = `${simulated ? "Simulated " + kind : words(kind)} ${rank}: ${street ?? "unnamed"}, ${number(count)} accidents`;
      const shape =
        kind === "junction"
          ? L.circleMarker([latitude, longitude], { radius: 4, className: "hotspot junction" })
          : L.geoJSON(feature, { style: { className: "hotspot stretch" } });
      return shape.bindTooltip(() => textNode(title), { sticky: true });
    });
    return L.layerGroup(shapes);
  }, [hotspots]);
  useLayer(make);
  return null;
}

/** From afar a hotspot is a dot, and close up its outline. */
export function HotspotLayer({ hotspots }: { hotspots: Schemas["HotspotCollection"] }): null {
  const make = useCallback(() => {
    const layers = hotspots.features.flatMap((feature) => {
      const { rank, street, city, count, latitude, longitude, simulated } = feature.properties;
      const title = `${simulated ? "Simulated hotspot" : "Hotspot"} ${rank}: ${street ?? city ?? "unnamed"}, ${number(count)} accidents`;
      const shapes = [
        L.geoJSON(feature, { style: { className: "hotspot" } }),
        L.circleMarker([latitude, longitude], { radius: 5, className: "hotspot" }),
      ];
      return shapes.map((shape) => shape.bindTooltip(() => textNode(title)));
    });
    return L.layerGroup(layers);
  }, [hotspots]);
  useLayer(make);
  return null;
}
