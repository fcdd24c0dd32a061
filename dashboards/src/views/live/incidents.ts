// The active incidents, and what an operator does with them.

import { api, body, get, queries, type Schemas } from "../../api/client";
import { words } from "../../format";

export type Incident = Schemas["IncidentProperties"];
export type Report = Partial<Schemas["Incident"]> & { latitude: number; longitude: number };

/** The device that the dashboard's reports come from. The token's name says who it was. */
export const OPERATOR = "operator";
const AS_OPERATOR = { query: { device: OPERATOR } };

export function kindWords({ kind, closed }: Incident): string {
  return closed && kind !== "accident" ? "Road closed" : words(kind);
}

export function placeWords({ street, city, state, latitude, longitude }: Incident): string {
  const area = [city, state].filter(Boolean).join(", ");
  return [street, area].filter(Boolean).join(" · ") || `${latitude.toFixed(4)}, ${longitude.toFixed(4)}`;
}

export function sourceWords({ device, by, detected }: Schemas["ReportSummary"]): string {
  return `${device}${by ? ` (${by})` : ""}${detected ? ", detected" : ""}`;
}

/** How long ago something began, by the node's own clock. */
export function age(since: string, now: string): string {
  const minutes = Math.floor((Date.parse(now) - Date.parse(since)) / 60_000);
  if (minutes < 1) return "just now";
  if (minutes < 120) return `${minutes} min`;
  return minutes < 48 * 60 ? `${Math.floor(minutes / 60)} h` : `${Math.floor(minutes / 1440)} days`;
}

async function stored(answer: Promise<{ data?: Schemas["Receipt"] }>): Promise<void> {
  const [problem] = (await body(answer)).errors;
  await queries.invalidateQueries({ queryKey: ["/api/incidents"] });
  if (problem) throw new Error(problem.error);
}

function sendOutcomes(
  reports: Schemas["ReportSummary"][],
  outcome: Omit<Schemas["OutcomeReport"], "id">,
): Promise<void> {
  const outcomes = reports.map(({ id, device }) => ({ id, reported_by: device, ...outcome }));
  return stored(api.POST("/api/outcomes", { params: AS_OPERATOR, body: outcomes }));
}

/** Only one report gets the labels, so that the accident counts once in the model's accuracy. */
export function giveOutcome({ reports }: Incident, labels: { severity?: number; injury?: string }): Promise<void> {
  return sendOutcomes(reports.slice(0, 1), { ...labels, cleared: false });
}

export function clear({ reports }: Incident): Promise<void> {
  return sendOutcomes(reports, { cleared: true });
}

/** Adds an incident, or corrects one with a report of the operator's own. Gives the incident's id. */
export async function save(report: Report, old?: Incident): Promise<string | undefined> {
  const own = old?.reports.find(({ device }) => device === OPERATOR);
  const id = own?.id ?? `${Date.now().toString(36)}-${Math.random().toString(36).slice(2, 6)}`;
  const list = () => get("/api/incidents", undefined, AbortSignal.timeout(10_000));
  const timestamp = old?.started_at ?? (await list()).at;
  const event = { ...report, id, timestamp, ongoing: true, simulated: old?.simulated };
  await stored(api.POST("/api/events", { params: AS_OPERATOR, body: event }));
  const all = (await list()).features.map(({ properties }) => properties);
  const saved = all.find(({ reports }) => reports.some((it) => it.device === OPERATOR && it.id === id));
  // The other reports no longer agree with the correction, and would stay as a second incident.
  const others = saved?.id === old?.id ? [] : (old?.reports.filter((it) => it !== own) ?? []);
  if (others.length) await sendOutcomes(others, { cleared: true });
  return saved?.id;
}
