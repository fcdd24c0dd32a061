// A severity's colour always comes with its number or its name.

import type { ReactElement } from "react";
import type { Schemas } from "../api/client";
import { INJURIES, levelName, percent } from "../format";
import { useUnits } from "../units";
import { Empty } from "./Panel";

export function Badge({ severity }: { severity: number }): ReactElement {
  return <span className={`badge severity-${severity}`}>{levelName(severity)}</span>;
}

interface ProbabilitiesProps {
  of: number[];
  scale?: Schemas["Scale"];
  compact?: boolean;
}

export function Probabilities({ of, scale = "delay", compact }: ProbabilitiesProps): ReactElement {
  const isDelay = scale === "delay";
  return (
    <span className={compact ? "chances compact" : "chances"}>
      {of.map((chance, index) => (
        <span key={index}>
          <span>{compact ? `${index + 1}:` : isDelay ? levelName(index + 1) : INJURIES[index]}</span>
          <span className="track">
            <span className={`severity-${isDelay ? index + 1 : index}`} style={{ width: `${chance * 100}%` }} />
          </span>
          <span>{percent(chance, compact ? 0 : 1)}</span>
        </span>
      ))}
    </span>
  );
}

export function Sentences({ of }: { of: string[] }): ReactElement {
  const units = useUnits();
  return (
    <ul className="sentences">
      {of.map((sentence, index) => (
        <li key={index}>{units.text(sentence)}</li>
      ))}
    </ul>
  );
}

export function Reasons({ of }: { of: Schemas["Explanation"] | null | undefined }): ReactElement {
  return of ? <Sentences of={of.reasons} /> : <Empty>Only the model that gave this score can explain it.</Empty>;
}
