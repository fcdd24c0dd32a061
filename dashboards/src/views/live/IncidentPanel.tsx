import { useMutation } from "@tanstack/react-query";
import type { ReactElement } from "react";
import { clock, INJURIES, INJURY_VALUES, levelName, LEVELS } from "../../format";
import { Empty, Facts, Failure, Panel } from "../../parts/Panel";
import { change } from "../../url";
import { IncidentBadges } from "./ActiveList";
import { age, clear, giveOutcome, type Incident, kindWords, placeWords, sourceWords } from "./incidents";

/** One active incident with its reports, and for an accident what an operator can do. */
export function IncidentPanel({ incident, now }: { incident: Incident | undefined; now: string }): ReactElement {
  const back = (
    <button className="small" autoFocus onClick={() => change({ incident: undefined })}>
      Back to the list
    </button>
  );
  if (!incident) {
    return (
      <Panel title="Incident" span={2} actions={back}>
        <Empty>This incident has ended.</Empty>
      </Panel>
    );
  }
  const { kind, started_at, ends_at, description, reports } = incident;
  const times: [string, string][] = [["Since", `${clock(started_at)} (${age(started_at, now)})`]];
  if (ends_at) times.push(["Until", clock(ends_at)]);
  return (
    <Panel title={kindWords(incident)} span={2} actions={back}>
      <div className="details">
        <p className="line">
          <IncidentBadges of={incident} />
        </p>
        <strong>{placeWords(incident)}</strong>
        {description && <p>{description}</p>}
        <Facts items={times} />
        <h3>Reported by</h3>
        <ul className="sentences">
          {reports.map((report) => (
            <li key={report.seq}>
              {kind === "accident" ? (
                <button className="link" onClick={() => change({ selected: String(report.seq) })}>
                  {sourceWords(report)}
                </button>
              ) : (
                `${sourceWords(report)}, which also says when it ends`
              )}
            </li>
          ))}
        </ul>
        {kind === "accident" && <Actions incident={incident} />}
      </div>
    </Panel>
  );
}

function Actions({ incident }: { incident: Incident }): ReactElement {
  const outcome = useMutation({
    mutationFn: (form: FormData) => {
      const labels = {
        severity: Number(form.get("severity")) || undefined,
        injury: String(form.get("injury")) || undefined,
      };
      if (!labels.severity && !labels.injury) throw new Error("choose a delay or an injury");
      return giveOutcome(incident, labels);
    },
  });
  const clearing = useMutation({ mutationFn: () => clear(incident), onSuccess: () => change({ incident: undefined }) });
  return (
    <>
      <h3>How it turned out</h3>
      <form className="controls" action={(form) => outcome.mutate(form)}>
        <label>
          Delay to traffic
          <select name="severity">
            <option value="">Not known</option>
            {LEVELS.map((level) => (
              <option key={level} value={level}>
                {levelName(level)}
              </option>
            ))}
          </select>
        </label>
        <label>
          Worst injury
          <select name="injury">
            <option value="">Not known</option>
            {INJURY_VALUES.map((value, index) => (
              <option key={value} value={value}>
                {INJURIES[index]}
              </option>
            ))}
          </select>
        </label>
        <button disabled={outcome.isPending}>Save the outcome</button>
      </form>
      <div className="controls">
        <button onClick={() => change({ editing: "true" })}>Correct</button>
        <button disabled={clearing.isPending} onClick={() => clearing.mutate()}>
          Clear the incident
        </button>
      </div>
      <Failure of={outcome.error ?? clearing.error} />
    </>
  );
}
