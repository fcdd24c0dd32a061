import { type Query, useGet } from "../../api/client";
import { change, type Params, useParams } from "../../url";

type Route =
  | "/api/summary"
  | "/api/places"
  | "/api/time-analysis"
  | "/api/weather-analysis"
  | "/api/road-analysis"
  | "/api/victims"
  | "/api/hotspots";

/** The address has the API's own filters, and these besides. */
const OWN = ["view", "section", "hotspot", "stretch", "road_users"];

export function useFilters(): Params {
  return Object.fromEntries(Object.entries(useParams()).filter(([name]) => !OWN.includes(name)));
}

export function useAnalysis<Path extends Route>(path: Path, limit?: number): ReturnType<typeof useGet<Path>> {
  return useGet(path, { ...useFilters(), limit } as Query<Path>);
}

/** Sets these filters, or lifts them if they are set. */
export function toggle(filters: Record<string, string | number | null | undefined>): void {
  const [now, wanted] = [
    new URLSearchParams(location.search),
    Object.entries(filters).filter(([, value]) => value != null),
  ];
  const isSet = wanted.every(([name, value]) => now.get(name) === String(value));
  change({
    hotspot: undefined,
    ...Object.fromEntries(wanted.map(([name, value]) => [name, isSet ? undefined : String(value)])),
  });
}
