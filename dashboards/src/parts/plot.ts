// How numbers become an ECharts option.

import type { EChartsCoreOption } from "echarts/core";
import { levelName, number } from "../format";
import { colour } from "../preferences";

const UNKNOWN_DEGREE = "injured, degree unknown";

export interface Series {
  name: string;
  values: (number | null)[];
  /** The name of a colour of the style sheet. */
  colour?: string;
  line?: boolean;
}

export interface Plot {
  /** Upright bars, lying bars, or a heat map with a row for each series. */
  kind?: "columns" | "rows" | "grid";
  labels: string[];
  series: Series[];
  stacked?: boolean;
  /** The end of the axis. */
  most?: number;
}

/** Stripes tell the worst levels apart without colour. */
const STRIPED: Record<string, number> = { "severity-3": -Math.PI / 4, "severity-4": Math.PI / 4 };

/** A series for each level of a scale, the mildest first. */
export function byLevel(breakdowns: Record<string, number>[]): Series[] {
  const levels = Object.keys(breakdowns[0] ?? {});
  const ranked = levels.filter((level) => level !== UNKNOWN_DEGREE);
  return levels.map((level) => ({
    name: levelName(level),
    colour: level === UNKNOWN_DEGREE ? "unknown-degree" : `severity-${ranked.indexOf(level) + 5 - ranked.length}`,
    values: breakdowns.map((breakdown) => breakdown[level] ?? 0),
  }));
}

export function plotOption({ kind = "columns", labels, series, stacked, most }: Plot): EChartsCoreOption {
  const [text, line] = [{ color: colour("muted") }, { lineStyle: { color: colour("line") } }];
  const names = (data: string[]): object => ({
    type: "category",
    data,
    axisLine: line,
    axisTick: { show: false },
    axisLabel: { ...text, hideOverlap: true },
  });
  const hasLegend = series.length > 1 && kind !== "grid";
  const legendWidth = series.reduce((width, { name }) => width + name.length + 4, 0);
  const common = {
    animation: false,
    grid: {
      left: 4,
      right: 20,
      top: 10,
      bottom: hasLegend ? (legendWidth > 52 ? 48 : 30) : 4,
      outerBoundsMode: "same",
    },
    legend: { show: hasLegend, bottom: 0, itemWidth: 12, itemHeight: 12, textStyle: text },
    // On the canvas, as the HTML tooltip would run against the content security policy.
    tooltip: {
      renderMode: "richText",
      confine: true,
      trigger: kind === "grid" ? "item" : "axis",
      axisPointer: { type: "shadow" },
    },
  };
  if (kind === "grid") {
    const data = series.flatMap(({ values }, y) => values.map((value, x) => [x, y, value ?? 0]));
    const formatter = ({ value: [x = 0, y = 0, count] }: { value: number[] }): string =>
      `${series[y]?.name} ${labels[x]}: ${number(count)}`;
    const max = Math.max(1, ...data.map((cell) => cell[2] ?? 0));
    return {
      ...common,
      grid: { ...common.grid, bottom: 34 },
      tooltip: { ...common.tooltip, formatter },
      xAxis: names(labels),
      yAxis: { ...names(series.map(({ name }) => name)), inverse: true },
      visualMap: {
        max,
        orient: "horizontal",
        left: "center",
        bottom: -8,
        itemWidth: 10,
        text: [number(max), "0"],
        textStyle: text,
        inRange: { color: [colour("few"), colour("many")] },
      },
      series: [{ type: "heatmap", data, itemStyle: { borderColor: colour("panel"), borderWidth: 1 } }],
    };
  }
  const isWhole = series.every(({ values }) => values.every((value) => Number.isInteger(value ?? 0)));
  const values = {
    type: "value",
    max: most ?? null,
    minInterval: isWhole && !most ? 1 : 0,
    splitNumber: 4,
    interval: most ? most / 4 : null,
    splitLine: line,
    axisLabel: { ...text, hideOverlap: true },
  };
  const rows = {
    ...names(labels),
    inverse: true,
    axisLabel: { ...text, interval: 0, width: 150, overflow: "truncate" },
  };
  const draw = ({ name, values: data, colour: shade = "accent", line }: Series): object => ({
    name,
    data,
    type: line ? "line" : "bar",
    stack: stacked ? "all" : undefined,
    barMaxWidth: 40,
    showSymbol: data.length < 30,
    color: colour(shade),
    itemStyle: {
      decal:
        shade in STRIPED
          ? { color: "#fff4", dashArrayX: [1, 0], dashArrayY: [1, 5], rotation: STRIPED[shade] }
          : undefined,
    },
  });
  return {
    ...common,
    xAxis: kind === "rows" ? values : names(labels),
    yAxis: kind === "rows" ? rows : values,
    series: series.map(draw),
  };
}
