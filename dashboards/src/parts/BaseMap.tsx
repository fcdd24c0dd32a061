import L from "leaflet";
import {
  createContext,
  type ReactElement,
  type ReactNode,
  use,
  useEffect,
  useEffectEvent,
  useRef,
  useState,
} from "react";
import { type Schemas, useGet } from "../api/client";
import { useCell } from "../cell";
import { printing, theme } from "../preferences";
import { STATES } from "../states";
import { type Outline, useOutlines } from "./outlines";
import { RoadTiles } from "./roadTiles";

const CONTIGUOUS_US = L.latLngBounds([24.5, -124.8], [49.2, -66.9]);
const COUNTY_ZOOM = 6;
/** From here on, roads take the place of the counties. */
const ROAD_ZOOM = 11;
const CLOSE_ZOOM = 13;
/** As close as a map opens where it has roads to show. */
const STREET_ZOOM = 15.4;
/** The simulator's vehicles are within about this many degrees of the middle of the roads. */
const SIMULATED_DEGREES = 0.0075;
const OSM_CREDIT = '© <a href="https://www.openstreetmap.org/copyright">OpenStreetMap</a> contributors';

const MapContext = createContext<L.Map | null>(null);

/** Leaflet takes a string for HTML, so all text goes to it as a node. */
export function textNode(text: string): HTMLElement {
  return Object.assign(document.createElement("span"), { textContent: text });
}

export function stateOutline(states: Outline[] | undefined, code: string | undefined): Outline | undefined {
  return states?.find(({ properties }) => properties.name === STATES[code?.toUpperCase() ?? ""]);
}

function boundsOf([south = 0, west = 0, north = 0, east = 0]: number[]): L.LatLngBounds {
  return L.latLngBounds([south, west], [north, east]);
}

/** The node's road network: `null` if it has none, and `undefined` until that is known. */
export function useRoads(): Schemas["NetworkSummary"] | null | undefined {
  return useGet("/api/roads", undefined, 5000).data?.network;
}

/** The south, west, north and east of a network, or only of the part that the simulator drives in. */
export function roadArea({ area, centre, simulated }: Schemas["NetworkSummary"], isSimulating = simulated): number[] {
  const [west = 0, south = 0, east = 0, north = 0] = area;
  if (!isSimulating) return [south, west, north, east];
  return [-SIMULATED_DEGREES, SIMULATED_DEGREES].flatMap((by) => [centre.latitude + by, centre.longitude + by]);
}

/** Whether the middle of an area is in the part of the world that has the US, from Puerto Rico to Alaska. */
export function isNearUs(area: number[]): boolean {
  return L.latLngBounds([17, -180], [72, -64]).contains(boundsOf(area).getCenter());
}

/** Keeps a layer on the map until `make` changes. */
export function useLayer(make: () => L.Layer | undefined): void {
  const map = use(MapContext);
  useEffect(() => {
    const layer = map ? make()?.addTo(map) : undefined;
    return () => void layer?.remove();
  }, [map, make]);
}

interface Props {
  label: string;
  /** The code of the state to show. */
  state?: string;
  /** The south, west, north and east to show, in place of the US. */
  area?: number[];
  /** A place to show closely. */
  focus?: [number, number];
  onClick?: (latitude: number, longitude: number) => void;
  children: ReactNode;
}

/** A map with outlines, and with the street tiles that the node names or else its own roads. */
export function BaseMap({
  label,
  state,
  area,
  focus: [north, east] = [NaN, NaN],
  onClick,
  children,
}: Props): ReactElement {
  const element = useRef<HTMLDivElement>(null);
  const [map, setMap] = useState<L.Map | null>(null);
  const [zoom, setZoom] = useState(0);
  const roads = useRoads();
  const isClose = zoom >= COUNTY_ZOOM && !(roads && zoom >= ROAD_ZOOM);
  const settings = useGet("/api/dashboard").data;
  const [states, counties] = [useOutlines("states"), useOutlines("counties", isClose && !settings?.map_tiles)];
  const click = useEffectEvent((place: L.LatLng) => onClick?.(place.lat, place.lng));

  useEffect(() => {
    const own = L.map(element.current as HTMLElement, {
      zoomSnap: 0.1,
      minZoom: 2,
      maxZoom: 18,
      zoomAnimation: false,
      zoomControl: false,
    }).fitBounds(CONTIGUOUS_US);
    own.attributionControl.setPrefix(false);
    own.createPane("land").style.zIndex = "150";
    own.on("click", (event) => click(event.latlng.wrap())).on("zoomend", () => setZoom(own.getZoom()));
    L.control.zoom({ position: "bottomright" }).addTo(own);
    L.control.scale().addTo(own);
    const observer = new ResizeObserver(() => own.invalidateSize());
    observer.observe(own.getContainer());
    setMap(own);
    return () => {
      observer.disconnect();
      own.remove();
    };
  }, []);

  useEffect(() => {
    if (!map) return;
    const outlines = (features: Outline[] | undefined, className: string): L.Layer =>
      L.geoJSON(features ?? [], { pane: "land", interactive: false, style: { className } });
    const layers = L.layerGroup([outlines(states, "land"), outlines(isClose ? counties : [], "county")]).addTo(map);
    return () => void layers.remove();
  }, [map, states, counties, isClose]);

  useEffect(() => {
    if (!map || !settings?.map_tiles) return;
    const tiles = L.tileLayer(settings.map_tiles, {
      attribution: textNode(settings.map_attribution ?? "").innerHTML,
    }).addTo(map);
    return () => void tiles.remove();
  }, [map, settings]);

  const isPrinting = useCell(printing);
  const colours = useCell(theme);
  useEffect(() => {
    // A tile server has the real roads already.
    if (!map || !roads || !settings || (settings.map_tiles && !roads.simulated)) return;
    const [west = 0, south = 0, east = 0, north = 0] = roads.bounds;
    const bounds = L.latLngBounds([south, west], [north, east]).pad(0.02);
    const attribution = roads.simulated ? "This town is simulated" : OSM_CREDIT;
    // The outlines are coarse, and end at the border of the US, so the roads bring their own ground.
    const ground = L.rectangle(bounds, { pane: "land", interactive: false, className: "ground" });
    const layers = L.layerGroup([new RoadTiles({ bounds, attribution, zIndex: 2 })]).addTo(map);
    if (bounds.getEast() - bounds.getWest() < 5) layers.addLayer(ground);
    return () => void layers.remove();
  }, [map, roads, settings, colours, isPrinting]);

  const outline = stateOutline(states, state);
  const closest = roads ? STREET_ZOOM : CLOSE_ZOOM;
  // The same area in a new array must not move the map back.
  const sides = area?.join();
  useEffect(() => {
    map?.invalidateSize();
    if (Number.isFinite(north + east)) map?.setView([north, east], closest, { animate: false });
    else if (sides) map?.fitBounds(boundsOf(sides.split(",").map(Number)), { animate: false, maxZoom: closest });
    else map?.fitBounds(outline ? L.geoJSON(outline).getBounds() : CONTIGUOUS_US, { animate: false });
  }, [map, outline, sides, north, east, closest, isPrinting]);

  return (
    <>
      <div ref={element} className="map" role="group" aria-label={label} />
      <MapContext value={map}>{children}</MapContext>
    </>
  );
}
