// How right the predictions of one kind have been. Incidents and rain share it.

import type { ReactElement } from "react";
import { type Query, type Schemas, useGet } from "../api/client";
import { number, percent, rounded, words } from "../format";
import { useUnits } from "../units";
import { Chart } from "./Chart";
import { Loaded, Panel } from "./Panel";
import { Table } from "./Table";

const MOST_BANDS = 12;

interface Props {
  statistics: Schemas["Statistics"];
  query: Query<"/api/error-clusters">;
  classes: string[];
}

export function Accuracy({ statistics, query, classes }: Props): ReactElement {
  const [clusters, units] = [useGet("/api/error-clusters", query, 15_000), useUnits()];
  const confusion = statistics.confusion_matrix.map((counts, truth) => {
    const all = counts.reduce((sum, count) => sum + count, 0);
    return [
      classes[truth],
      ...counts.map((count, predicted) =>
        predicted === truth ? <strong className="hit">{number(count)}</strong> : count,
      ),
      percent(all ? (counts[truth] ?? 0) / all : null),
    ];
  });
  return (
    <>
      <Panel title="Confusion matrix">
        <Table name="Confusion matrix" head={["Was ↓ Predicted →", ...classes, "Found"]} rows={confusion} />
      </Panel>
      <Panel title="Error clusters">
        <Loaded query={clusters}>
          {({ clusters }) => (
            <Table
              name="Error clusters"
              head={["Share", "Where the model errs"]}
              rows={clusters.map(({ share, description }) => [percent(share), units.text(description)])}
              empty="No prediction has been wrong."
            />
          )}
        </Loaded>
      </Panel>
      {Object.entries(statistics.accuracy_by).map(([facet, all]) => {
        const bands = facet === "hour" ? all : all.slice(0, MOST_BANDS);
        return (
          <Chart
            key={facet}
            title={`Accuracy by ${words(facet).toLowerCase()}`}
            by={words(facet)}
            kind={facet === "hour" ? "columns" : "rows"}
            most={100}
            labels={bands.map(
              ({ value, labelled }) =>
                `${units.text(facet === "weather_group" ? words(value) : value)} (${number(labelled)})`,
            )}
            series={[{ name: "Right, %", values: bands.map(({ accuracy }) => rounded(accuracy * 100, 1)) }]}
          />
        );
      })}
    </>
  );
}
