/** The names of the levels of delay. The mildest is first. */
const SEVERITIES = ["Low", "Moderate", "High", "Severe"];
/** The numbers of those levels. */
export const LEVELS: number[] = SEVERITIES.map((_, index) => index + 1);
/** The names of the levels of injury that a model predicts. */
export const INJURIES = ["No injury", "Pain", "Other injury", "Severe", "Fatal"];
/** The same levels as the API takes them. */
export const INJURY_VALUES = ["property damage only", "pain", "other injury", "severe injury", "fatal"];
/** The flags for who is in an accident. */
export const INVOLVED = ["pedestrian", "bicycle", "motorcycle", "truck", "single_vehicle"] as const;

export function number(value: number | null | undefined, digits = 0): string {
  return value == null ? "–" : value.toLocaleString("en-US", { maximumFractionDigits: digits });
}

/** For a chart, whose tooltip and CSV show a number as it is. */
export function rounded(value: number | null, digits: number): number | null {
  return value && Math.round(value * 10 ** digits) / 10 ** digits;
}

export function percent(share: number | null | undefined, digits = 0): string {
  return share == null ? "–" : `${number(share * 100, digits)} %`;
}

/** By the browser's clock, with the day unless it is today. */
export function clock(instant: string | number | null | undefined): string {
  if (instant == null) return "–";
  const date = new Date(instant);
  const isToday = date.toDateString() === new Date().toDateString();
  return isToday ? date.toLocaleTimeString("en-GB") : date.toLocaleString("sv-SE");
}

const WORDS: Record<string, string> = {
  snow_ice: "Snow or ice",
  fog_smoke: "Fog or smoke",
  http: "HTTP",
  mqtt: "MQTT",
  ok: "OK",
};

/** A name of the API, as people write it. */
export function words(name: string): string {
  return WORDS[name] ?? name.charAt(0).toUpperCase() + name.slice(1).replaceAll("_", " ");
}

/** A level of either severity scale. */
export function levelName(level: string | number): string {
  const name = SEVERITIES[Number(level) - 1];
  return name ? `${level} ${name}` : words(String(level));
}
