import type { ReactElement, ReactNode } from "react";
import type { Schemas } from "../../api/client";
import { levelName, rounded, words } from "../../format";
import { Chart } from "../../parts/Chart";
import { Loaded } from "../../parts/Panel";
import { byLevel } from "../../parts/plot";
import { toggle, useAnalysis } from "./filters";

const USERS = [
  ["pedestrians", "accent"],
  ["cyclists", "severity-2"],
  ["motorcyclists", "severity-0"],
] as const;

export function VictimCharts(): ReactElement {
  return (
    <Loaded query={useAnalysis("/api/victims", 10)}>
      {({ total_victims, by_age, by_role, by_sex, by_collision_severity: levels, road_users }) => (
        <>
          {total_victims > 0 && (
            <>
              {(
                [
                  ["age", by_age],
                  ["role", by_role],
                  ["sex", by_sex],
                ] as const
              ).map(([by, rows]) => (
                <Chart
                  key={by}
                  title={`Victims by ${by}`}
                  by={words(by)}
                  kind={by === "age" ? "columns" : "rows"}
                  stacked
                  labels={rows.map((row) => words(row[by] ?? ""))}
                  series={byLevel(rows.map((row) => row.injury_breakdown))}
                />
              ))}
              <Chart
                title="Victims per collision"
                by="Severity"
                kind="rows"
                labels={levels.map(({ severity }) => levelName(severity))}
                series={[
                  {
                    name: "Victims",
                    values: levels.map((row) => rounded(row.victims_per_collision, 2)),
                  },
                ]}
                onPick={(index) => toggle({ severity: levels[index]?.severity })}
              />
            </>
          )}
          {(["injured", "killed"] as const).flatMap((harm) =>
            (["hour", "county", "city"] as const).map((by) => (
              <RoadUsers key={harm + by} harm={harm} by={by} rows={road_users[`by_${by}`]} />
            )),
          )}
        </>
      )}
    </Loaded>
  );
}

function RoadUsers({
  harm,
  by,
  rows,
}: {
  harm: "injured" | "killed";
  by: "hour" | "county" | "city";
  rows: Schemas["RoadUsers"][];
}): ReactNode {
  return (
    rows.length > 0 && (
      <Chart
        title={`Road users ${harm}, by ${by}`}
        by={words(by)}
        kind={by === "hour" ? "columns" : "rows"}
        stacked
        labels={rows.map((row) => String(row[by]))}
        series={USERS.map(([users, colour]) => ({
          name: words(users),
          colour,
          values: rows.map((row) => row[`${users}_${harm}`]),
        }))}
        onPick={(index) => toggle({ [by]: rows[index]?.[by] })}
      />
    )
  );
}
