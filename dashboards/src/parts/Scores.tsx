// What a prediction says of delay and of injury. A node may predict either, or both.

import type { ReactElement } from "react";
import type { Prediction } from "../api/client";
import { percent } from "../format";
import { Badge, Probabilities, Reasons } from "./severity";

export function Badges({ of: { predicted_severity, injury } }: { of: Prediction }): ReactElement {
  return (
    <>
      {predicted_severity !== undefined && <Badge severity={predicted_severity} />}
      {injury && !injury.outside_training_area && (
        <span className="badge injury">{percent(injury.fatal_or_severe)} badly hurt</span>
      )}
    </>
  );
}

export function Scores({ of: prediction }: { of: Prediction }): ReactElement {
  const { probabilities, adapted, explanation, injury } = prediction;
  return (
    <>
      {probabilities && (
        <>
          <h3>
            Delay to traffic <Adapted when={adapted} />
          </h3>
          <Probabilities of={probabilities} />
          <Reasons of={explanation} />
        </>
      )}
      {injury && (
        <>
          <h3>
            Worst injury <Adapted when={injury.adapted} />{" "}
            {injury.outside_training_area && <span className="tag">Outside this model's area</span>}
          </h3>
          <Probabilities of={injury.probabilities} scale="injury" />
          <Reasons of={injury.explanation} />
          <p className="note">This ranks reports for attention. It is no ground for sending less help.</p>
        </>
      )}
    </>
  );
}

function Adapted({ when }: { when: boolean | undefined }): ReactElement {
  return <>{when && <span className="tag">Adapted to this node's outcomes</span>}</>;
}
