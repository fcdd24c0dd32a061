import { type ReactElement, useEffect, useRef } from "react";
import { useGet } from "../../api/client";
import { useCell } from "../../cell";
import { clock } from "../../format";
import { Panel } from "../../parts/Panel";
import { sound } from "../../preferences";
import { change } from "../../url";

const SHOWN = 3;
const ESCAPES: Record<string, string> = { "&amp;": "&", "&lt;": "<", "&gt;": ">" };

function beep(): void {
  const audio = new AudioContext();
  const tone = new OscillatorNode(audio, { frequency: 880 });
  tone.connect(new GainNode(audio, { gain: 0.2 })).connect(audio.destination);
  tone.start();
  tone.stop(audio.currentTime + 0.4);
  setTimeout(() => void audio.close(), 1000);
}

/** The newest alerts of the node's rules. A node without rules shows nothing. */
export function Alerts(): ReactElement {
  const page = useGet("/api/alerts", { before: Number.MAX_SAFE_INTEGER, limit: SHOWN }, 2000).data;
  const parts = useGet("/api/health", undefined, 2000).data?.parts ?? {};
  const isOn = useCell(sound) === "on";
  const newest = page && (page.items.at(-1)?.seq ?? 0);
  const heard = useRef<number>(undefined);
  useEffect(() => {
    if (isOn && heard.current !== undefined && newest !== undefined && newest > heard.current) beep();
    heard.current = newest;
  }, [newest, isOn]);
  if (!newest && !Object.keys(parts).some((name) => name.startsWith("alert_"))) return <></>;
  const toggle = (
    <button className="small" aria-pressed={isOn} onClick={() => sound.set(isOn ? "off" : "on")}>
      Sound
    </button>
  );
  return (
    <Panel title="Alerts" span={6} actions={toggle}>
      <ul className="alerts" aria-live="polite">
        {page?.items.toReversed().map(({ seq, fired_at, text, prediction }) => (
          <li key={seq}>
            <button className="link" onClick={() => change({ selected: String(prediction.seq) })}>
              {clock(fired_at)}
            </button>{" "}
            {text.replace(/&(amp|lt|gt);/g, (escape) => ESCAPES[escape] ?? escape)}
          </li>
        ))}
        {!newest && <li className="note">No rule has matched yet.</li>}
      </ul>
    </Panel>
  );
}
