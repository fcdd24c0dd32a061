import type { ReactElement } from "react";
import type { Schemas } from "../../api/client";
import { number, percent, words } from "../../format";
import { Empty, Simulated } from "../../parts/Panel";
import { Badge } from "../../parts/severity";
import { change } from "../../url";
import { age, type Incident, kindWords, placeWords, sourceWords } from "./incidents";

const LISTED = 100;
const NAMED_SOURCES = 3;

/** The active incidents in the node's order, which has the most urgent first. */
export function ActiveList({ active }: { active: Schemas["IncidentCollection"] }): ReactElement {
  const listed = active.features.slice(0, LISTED).map(({ properties }) => properties);
  const more = active.accidents + active.hazards - listed.length;
  if (!listed.length) return <Empty>No incident is active. Add one, or start the simulator.</Empty>;
  return (
    <>
      <ul className="feed">
        {listed.map((incident) => (
          <li key={incident.id}>
            <button onClick={() => change({ incident: incident.id })}>
              <span className="line">
                <IncidentBadges of={incident} />
              </span>
              <strong>{placeWords(incident)}</strong>
              <span className="note">
                {age(incident.started_at, active.at)} · from {sources(incident)}
              </span>
            </button>
          </li>
        ))}
      </ul>
      {more > 0 && <p className="note">{number(more)} less urgent ones are not listed.</p>}
    </>
  );
}

function sources({ reports }: Incident): string {
  const names = [...new Set(reports.map(sourceWords))];
  const others = names.length - NAMED_SOURCES;
  return names.slice(0, NAMED_SOURCES).join(", ") + (others > 0 ? ` and ${others} more` : "");
}

export function IncidentBadges({ of: incident }: { of: Incident }): ReactElement {
  const { severity, severity_reported, injury, fatal_or_severe, simulated } = incident;
  return (
    <>
      {severity ? <Badge severity={severity} /> : <span className="badge hazard">{kindWords(incident)}</span>}
      {severity && <span className="note">{severity_reported ? "delay reported" : "delay expected"}</span>}
      {(injury ?? fatal_or_severe) !== undefined && (
        <span className="badge injury">{injury ? words(injury) : `${percent(fatal_or_severe)} badly hurt`}</span>
      )}
      <Simulated when={simulated} />
    </>
  );
}
