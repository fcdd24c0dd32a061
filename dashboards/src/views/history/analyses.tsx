// The charts of time, weather and road.

import type { ReactElement, ReactNode } from "react";
import type { Schemas } from "../../api/client";
import { levelName, rounded, words } from "../../format";
import { Chart } from "../../parts/Chart";
import { Loaded } from "../../parts/Panel";
import { byLevel } from "../../parts/plot";
import { useUnits } from "../../units";
import { toggle, useAnalysis } from "./filters";

const WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
const ROAD_COLUMNS = ["lighting", "road_surface", "road_type", "collision_type", "cause", "primary_factor"] as const;
const READINGS = [
  ["temperature", "temperature"],
  ["visibility", "distance"],
  ["wind_speed", "speed"],
] as const;

const two = (value = 0): string => String(value).padStart(2, "0");
const run = (first: number, count: number): string => Array.from({ length: count }, (_, index) => first + index).join();

interface CountsProps<Row> {
  by: string;
  rows: Row[];
  label: (row: Row) => string;
  filter: (row: Row) => Parameters<typeof toggle>[0];
  /** Makes it a ranking of at most so many. */
  top?: number;
  span?: 2 | 4;
}

/** Accidents by one thing and by severity. It is left out where the data set lacks that thing. */
export function Counts<Row extends Schemas["Group"]>({
  by,
  rows: all,
  label,
  filter,
  top,
  span,
}: CountsProps<Row>): ReactNode {
  const rows = all.slice(0, top);
  if (!rows.some((row) => row.total_accidents > 0)) return null;
  const unrated = rows.map((row) =>
    Object.values(row.severity_breakdown).reduce((rest, count) => rest - count, row.total_accidents),
  );
  const series = byLevel(rows.map((row) => row.severity_breakdown));
  if (unrated.some((count) => count > 0)) series.push({ name: "No severity", colour: "muted", values: unrated });
  return (
    <Chart
      title={`By ${by.toLowerCase()}`}
      by={by}
      span={span}
      kind={top ? "rows" : "columns"}
      stacked
      labels={rows.map(label)}
      series={series}
      onPick={(index) => rows[index] && toggle(filter(rows[index]))}
    />
  );
}

export function SeverityChart({
  breakdown,
  scale,
}: {
  breakdown: Record<string, number>;
  scale: string;
}): ReactElement {
  const levels = Object.keys(breakdown);
  const note = scale === "delay" ? "Severity is the impact on traffic, not injury." : "Severity is the worst injury.";
  return (
    <Chart
      title="By severity"
      by="Severity"
      kind="rows"
      labels={levels.map(levelName)}
      series={[{ name: "Accidents", values: Object.values(breakdown) }]}
      note={note}
      onPick={(index) => toggle({ severity: levels[index] })}
    />
  );
}

export function TimeCharts(): ReactElement {
  const days = (year = 0, first = 1, last = 12): Record<string, string> => ({
    start_date: `${year}-${two(first)}-01`,
    end_date: `${year}-${two(last)}-${new Date(year, last, 0).getDate()}`,
  });
  return (
    <Loaded query={useAnalysis("/api/time-analysis")}>
      {(time) => (
        <>
          <Counts by="Year" rows={time.by_year} label={({ year }) => String(year)} filter={({ year }) => days(year)} />
          <Counts
            by="Year and month"
            rows={time.by_year_and_month}
            label={({ year, month }) => `${year}-${two(month)}`}
            filter={({ year, month }) => days(year, month, month)}
          />
          <Counts
            by="Quarter"
            rows={time.by_quarter}
            label={({ quarter }) => `Q${quarter}`}
            filter={({ quarter = 1 }) => ({ month: run(3 * quarter - 2, 3) })}
          />
          <Counts
            by="Month"
            rows={time.by_month}
            label={({ month = 1 }) => MONTHS[month - 1] ?? ""}
            filter={({ month }) => ({ month })}
          />
          <Counts
            by="Weekday"
            rows={time.by_weekday}
            label={({ day_of_week = 1 }) => WEEKDAYS[day_of_week - 1] ?? ""}
            filter={({ day_of_week }) => ({ day_of_week })}
          />
          <Counts
            by="Four hours"
            rows={time.by_block}
            label={({ first_hour = 0 }) => `${two(first_hour)}–${two(first_hour + 4)}`}
            filter={({ first_hour = 0 }) => ({ hour: run(first_hour, 4) })}
          />
          <Counts by="Hour" rows={time.by_hour} label={({ hour }) => two(hour)} filter={({ hour }) => ({ hour })} />
          <Chart
            title="By hour and weekday"
            by="Hour"
            kind="grid"
            labels={time.by_hour.map(({ hour }) => two(hour))}
            series={WEEKDAYS.map((name, day) => ({
              name,
              values: time.by_hour_and_weekday
                .filter((row) => row.day_of_week === day + 1)
                .map((row) => row.total_accidents),
            }))}
            onPick={(hour, day) => toggle({ hour, day_of_week: day === undefined ? day : day + 1 })}
          />
        </>
      )}
    </Loaded>
  );
}

export function WeatherCharts(): ReactElement {
  const units = useUnits();
  return (
    <Loaded query={useAnalysis("/api/weather-analysis")}>
      {({ conditions, groups, by_severity }) => (
        <>
          <Counts
            by="Weather condition"
            top={10}
            rows={conditions}
            label={({ weather_condition = "" }) => words(weather_condition)}
            filter={({ weather_condition }) => ({ weather_condition })}
          />
          <Counts
            by="Adverse weather"
            top={10}
            rows={groups}
            label={({ weather_group = "" }) => words(weather_group)}
            filter={({ weather_group }) => ({ weather_group })}
          />
          {READINGS.map(([reading, quantity]) => {
            const values = by_severity
              .map((row) => row[`avg_${reading}`])
              .map((us) => (us === null ? us : rounded(units.value(quantity, us), 1)));
            const title = `Mean ${words(reading).toLowerCase()}, ${units.name(quantity)}`;
            return (
              values.some((value) => value !== null) && (
                <Chart
                  key={reading}
                  title={title}
                  by="Severity"
                  kind="rows"
                  labels={by_severity.map(({ severity }) => levelName(severity))}
                  series={[{ name: title, values }]}
                  onPick={(index) => toggle({ severity: by_severity[index]?.severity })}
                />
              )
            );
          })}
        </>
      )}
    </Loaded>
  );
}

export function RoadCharts(): ReactElement {
  return (
    <Loaded query={useAnalysis("/api/road-analysis")}>
      {(road) => {
        const flags = road.flags
          .filter((flag) => flag.with.total_accidents > 0)
          .toSorted((one, other) => other.with.total_accidents - one.with.total_accidents);
        const mean = (side: "with" | "without"): (number | null)[] =>
          flags.map((flag) => rounded(flag[side].avg_severity, 2));
        return (
          <>
            <Counts
              by="Road feature"
              top={flags.length}
              rows={flags.map(({ flag, with: group }) => ({ flag, ...group }))}
              label={({ flag }) => words(flag)}
              filter={({ flag }) => ({ [flag]: "true" })}
            />
            {flags.length > 0 && (
              <Chart
                title="Mean severity by road feature"
                by="Feature"
                kind="rows"
                labels={flags.map(({ flag }) => words(flag))}
                series={[
                  { name: "With", values: mean("with") },
                  { name: "Without", values: mean("without"), colour: "severity-0" },
                ]}
                onPick={(index) => flags[index] && toggle({ [flags[index].flag]: "true" })}
              />
            )}
            {ROAD_COLUMNS.map((column) => (
              <Counts
                key={column}
                by={words(column)}
                top={10}
                rows={road[column]}
                label={(row) => words(row[column] ?? "")}
                filter={(row) => ({ [column]: row[column] })}
              />
            ))}
          </>
        );
      }}
    </Loaded>
  );
}
