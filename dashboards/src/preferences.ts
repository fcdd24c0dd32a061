// What a person has chosen for this browser.

import { flushSync } from "react-dom";
import { Cell } from "./cell";

function remembered<T extends string>(name: string, choices: [T, T], otherwise: T): Cell<T> {
  const cell = new Cell(choices.find((choice) => choice === localStorage.getItem(name)) ?? otherwise);
  cell.subscribe(() => localStorage.setItem(name, cell.get()));
  return cell;
}

export const units = remembered("units", ["us", "metric"], "us");
export const sound = remembered("sound", ["off", "on"], "off");
export const theme = remembered(
  "theme",
  ["light", "dark"],
  matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light",
);

const applyTheme = (): void => document.documentElement.setAttribute("data-theme", theme.get());
applyTheme();
theme.subscribe(applyTheme);

/** Paper has other sizes and always the light colours, so maps and charts are drawn anew for it. */
export const printing = new Cell(false);
matchMedia("print").addEventListener("change", ({ matches }) => flushSync(() => printing.set(matches)));

/** A colour of the style sheet, for what is drawn on a canvas. */
export function colour(name: string): string {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
}
