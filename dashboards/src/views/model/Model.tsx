import Markdown from "markdown-to-jsx";
import type { ReactElement, ReactNode } from "react";
import { type Schemas, useGet } from "../../api/client";
import { INJURIES, levelName, LEVELS, number, percent, words } from "../../format";
import { Accuracy } from "../../parts/Accuracy";
import { Chart } from "../../parts/Chart";
import { Choice, Switch } from "../../parts/controls";
import { Empty, Facts, Figures, Loaded, Panel } from "../../parts/Panel";
import { Table } from "../../parts/Table";
import { useParams } from "../../url";
import { Learning } from "./Learning";

const SHIFTED = 0.25;

const Plain = ({ children }: { children: ReactNode }): ReactElement => <span>{children}</span>;
const Scrolled = ({ children }: { children: ReactNode }): ReactElement => (
  <div className="scroll whole" tabIndex={0}>
    <table>{children}</table>
  </div>
);
const Command = ({ children }: { children: ReactNode }): ReactElement => <pre>{children}</pre>;
/** A card's links lead into the source tree, which the node does not serve. */
const CARD = {
  disableParsingRawHTML: true,
  overrides: { h1: "h3", h2: "h3", a: Plain, img: Plain, table: Scrolled, pre: Command },
} as const;

export default function Model(): ReactElement {
  const { simulated, scale } = useParams();
  const model = useGet("/api/model", undefined, 5000);
  const injury = model.data?.injury;
  const hasDelay = model.data?.model !== injury?.model;
  const isInjury = injury && (scale === "injury" || !hasDelay);
  const query = { simulated: Boolean(simulated), kind: isInjury ? "injury" : "incident" } as const;
  const statistics = useGet("/api/statistics", query, 5000);
  const bundle = isInjury ? { ...injury, card: model.data?.injury_card } : model.data;
  return (
    <>
      <div className="controls">
        {injury && hasDelay && (
          <Choice
            label="Model"
            name="scale"
            options={[
              ["", "Delay"],
              ["injury", "Injury"],
            ]}
          />
        )}
        <Switch label="Accuracy of simulated incidents" name="simulated" />
      </div>
      <Loaded query={statistics}>
        {({ total, labelled, accuracy, macro_f1, log_loss }) => (
          <>
            <Figures
              items={[
                ["Predictions", number(total)],
                [isInjury ? "With a known injury" : "With a known severity", number(labelled)],
                ["Right", percent(accuracy, 1)],
                ["Macro-F1", number(macro_f1, 3)],
                ["Log loss", number(log_loss, 3)],
              ]}
            />
            {labelled === 0 && (
              <Empty>
                No true {isInjury ? "injury" : "severity"} has arrived. Send it with an incident, or later to{" "}
                <code>milepost/in/outcome/&lt;device&gt;</code>.
              </Empty>
            )}
          </>
        )}
      </Loaded>
      <div className="grid">
        <Learning scale={isInjury ? "injury" : "delay"} simulated={query.simulated} />
        <Loaded query={model}>
          {({ drift, shadow }) => (
            <>
              {(!isInjury || !hasDelay) && <Drift drift={drift} />}
              <Panel title="Models on the same outcomes">
                <Comparison models={statistics.data?.models ?? []} />
                {!isInjury && (
                  <p className="note">
                    {shadow ? (
                      `${shadow.model} runs in shadow.`
                    ) : (
                      <>
                        To compare another bundle, start the node with <code>--shadow</code>.
                      </>
                    )}
                  </p>
                )}
              </Panel>
            </>
          )}
        </Loaded>
        {Boolean(statistics.data?.labelled) && !statistics.isPlaceholderData && statistics.data && (
          <Accuracy statistics={statistics.data} query={query} classes={isInjury ? INJURIES : LEVELS.map(levelName)} />
        )}
        {bundle && (
          <Panel title="Model card" span={6}>
            {bundle.card ? (
              <div className="card">
                <Markdown options={CARD}>{bundle.card}</Markdown>
              </div>
            ) : (
              <Facts items={[["Model", bundle.model], ...facts(bundle.training)]} />
            )}
          </Panel>
        )}
      </div>
    </>
  );
}

/** What a bundle says of its training, flattened. */
function facts(training: object | null, within = ""): [string, string][] {
  return Object.entries(training ?? {}).flatMap(([name, value]: [string, unknown]) =>
    typeof value === "object"
      ? facts(value, `${within}${name}: `)
      : [[words(within + name), typeof value === "number" ? number(value, 3) : String(value)]],
  );
}

function Drift({ drift }: { drift: Schemas["Drift"] | null }): ReactElement {
  const all: [string, number][] =
    drift?.predictions == null ? [] : [...Object.entries(drift.inputs), ["predictions", drift.predictions]];
  // A high index that does not count, such as the month's, would only dwarf the others.
  const counted = all.filter(([name, index]) => index < SHIFTED || drift?.shifted.includes(name));
  const rows = counted.toSorted((one, other) => other[1] - one[1]).slice(0, 10);
  const series = (isShifted: boolean): (number | null)[] =>
    rows.map(([name, index]) => (drift?.shifted.includes(name) === isShifted ? index : null));
  return (
    <Chart
      title="Drift from the training data"
      by="Input"
      span={3}
      kind="rows"
      stacked
      labels={rows.map(([name]) => words(name))}
      series={[
        { name: "Steady", values: series(false) },
        { name: "Shifted", colour: "severity-3", values: series(true) },
      ]}
      note={`The ten highest population stability indices, over ${number(drift?.events)} incidents, ${number(drift?.simulated)} of them simulated. The time of day or year, and an input that most training rows lacked, are left out where they differ.`}
      empty={drift ? "Drift shows from 100 incidents." : "This bundle does not describe its training data."}
    />
  );
}

function Comparison({ models }: { models: Schemas["ModelFigures"][] }): ReactElement {
  const row = (
    role: string,
    { model, labelled, accuracy, macro_f1, log_loss }: Schemas["ModelFigures"],
  ): ReactNode[] => [model, role, labelled, accuracy, macro_f1, log_loss];
  const rows = models.flatMap((main) => [row("Serving", main), ...(main.shadow ? [row("Shadow", main.shadow)] : [])]);
  return (
    <Table
      name="Models"
      head={["Model", "Role", "Outcomes", "Accuracy", "Macro-F1", "Log loss"]}
      rows={rows}
      empty="There is no outcome yet."
    />
  );
}
