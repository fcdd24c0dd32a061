// What the live view keeps of the feed. Every prediction is counted, and a bounded number is kept.

import { useEffect, useState } from "react";
import type { Prediction } from "../../api/client";
import { Feed, type Transport } from "../../api/feed";
import { LEVELS } from "../../format";
import { Cell } from "../../cell";

const DRAW_MS = 500;
const NEW_PER_DRAW = 25;
const KEPT = 300;
const STEP_MS = 5000;
const STEPS = 36;
const SAMPLE_NOTICE_MS = 5000;

export const transport = new Cell<Transport | null>(null);

export interface Stream {
  /** The newest first; `null` until the node has answered. */
  items: Prediction[] | null;
  received: number;
  /** The counts by severity, for each step's first millisecond. */
  trend: [number, Record<string, number>][];
  isSample: boolean;
}

const NOTHING: Stream = { items: null, received: 0, trend: [], isSample: false };

/** Leaves out each prediction that a later revision in the list replaces. */
export function newestRevisions(predictions: Prediction[]): Prediction[] {
  const replaced = new Set(predictions.map(({ replaces }) => replaces));
  return predictions.filter(({ seq }) => !replaced.has(seq));
}

/** The level of delay, and within that the chance that someone is badly hurt. */
function urgency({ predicted_severity = 0, injury }: Prediction): number {
  return predicted_severity + (injury?.fatal_or_severe ?? 0);
}

export function useStream(state: string | undefined, minSeverity: number | undefined): Stream {
  const [stream, setStream] = useState(NOTHING);
  useEffect(() => {
    let [items, fresh, received, sampledAt, drawn] = [null as Prediction[] | null, [] as Prediction[], 0, 0, ""];
    const counts = new Map<number, Record<string, number>>();
    const none = (): Record<string, number> => Object.fromEntries(LEVELS.map((level) => [level, 0]));
    const stepNow = (): number => Math.floor(Date.now() / STEP_MS) * STEP_MS;
    const feed = new Feed(
      { state, min_severity: minSeverity },
      {
        seed: (predictions) => (items = newestRevisions(predictions).toReversed()),
        transport: (by) => transport.set(by),
        add(prediction) {
          if (prediction.replaces !== undefined) {
            // A correction is no new incident.
            const isKept = ({ seq }: Prediction): boolean => seq !== prediction.replaces;
            items = items?.filter(isKept) ?? null;
            fresh = [prediction, ...fresh.filter(isKept)].slice(0, KEPT);
            drawn = "";
            return;
          }
          const step = counts.get(stepNow()) ?? none();
          const level = prediction.predicted_severity;
          if (level) step[level] = (step[level] ?? 0) + 1;
          counts.set(stepNow(), step);
          received += 1;
          if (fresh.unshift(prediction) <= NEW_PER_DRAW) return;
          // The oldest of the mildest goes, so that the sample keeps what matters most.
          const mildest = Math.min(...fresh.map(urgency));
          fresh.splice(
            fresh.findLastIndex((one) => urgency(one) === mildest),
            1,
          );
          sampledAt = Date.now();
        },
      },
    );
    const timer = setInterval(() => {
      const [now, isSample] = [stepNow(), Date.now() - sampledAt < SAMPLE_NOTICE_MS];
      const signature = [items === null, received, now, isSample].join();
      if (signature === drawn) return;
      [items, fresh, drawn] = [items && [...fresh, ...items].slice(0, KEPT), [], signature];
      const steps = Array.from({ length: STEPS }, (_, index) => now - (STEPS - 1 - index) * STEP_MS);
      [...counts.keys()].filter((step) => !steps.includes(step)).forEach((step) => counts.delete(step));
      setStream({ items, received, isSample, trend: steps.map((step) => [step, { ...(counts.get(step) ?? none()) }]) });
    }, DRAW_MS);
    return () => {
      feed.stop();
      clearInterval(timer);
      transport.set(null);
      setStream(NOTHING);
    };
  }, [state, minSeverity]);
  return stream;
}
