import type { UseQueryResult } from "@tanstack/react-query";
import { memo, type ReactElement } from "react";
import type { Prediction } from "../../api/client";
import { clock } from "../../format";
import { Empty, Loaded, Simulated } from "../../parts/Panel";
import { Badges } from "../../parts/Scores";
import { Probabilities } from "../../parts/severity";
import { useUnits } from "../../units";
import { change } from "../../url";
import { originWords } from "./Details";

const LISTED = 50;

export function FeedList({
  items,
  empty = "No incident yet. Send one, or start the simulator.",
}: {
  items: Prediction[] | null;
  empty?: string;
}): ReactElement {
  if (items === null) return <Empty>Loading…</Empty>;
  const listed = items.slice(0, LISTED);
  const oldest = listed.at(-1)?.seq;
  if (oldest === undefined) return <Empty>{empty}</Empty>;
  return (
    <>
      <ul className="feed">
        {listed.map((prediction) => (
          <Row key={`${prediction.log} ${prediction.seq}`} prediction={prediction} />
        ))}
      </ul>
      {oldest > 1 && (
        <button className="small" onClick={() => change({ before: String(oldest) })}>
          Older
        </button>
      )}
    </>
  );
}

/** While the view is paused, it shows a page of the store, which is whole even after a sample. */
export function OlderPage({ page, items }: { page: UseQueryResult; items: Prediction[] }): ReactElement {
  return (
    <>
      <p className="notice">
        Paused.{" "}
        <button className="link" onClick={() => change({ before: undefined })}>
          Back to the newest
        </button>
      </p>
      <Loaded query={page}>
        {() => <FeedList items={items} empty={page.isPlaceholderData ? "Loading…" : "There are no older incidents."} />}
      </Loaded>
    </>
  );
}

const Row = memo(function Row({ prediction }: { prediction: Prediction }): ReactElement {
  const { seq, event, input_summary, origin } = prediction;
  const units = useUnits();
  return (
    <li>
      <button onClick={() => change({ selected: String(seq) })}>
        <span className="line">
          <Badges of={prediction} />
          <strong>{input_summary.location}</strong>
          <Simulated when={prediction.simulated} />
        </span>
        <span className="note">
          {clock(prediction.received_at)} · {prediction.detected && "Detected collision · "}
          {event.street && `${event.street} · `}
          {input_summary.weather} · {units.show("temperature", event.temperature)}, {originWords(origin.temperature)}
        </span>
        {prediction.probabilities && <Probabilities of={prediction.probabilities} compact />}
      </button>
    </li>
  );
});
