// The API speaks US units. They are converted only to be shown.

import { useCell } from "./cell";
import { number } from "./format";
import { units } from "./preferences";

const QUANTITIES = {
  temperature: { us: "°F", metric: "°C", factor: 1 / 1.8, zero: 32, digits: 0 },
  speed: { us: "mph", metric: "km/h", factor: 1.609344, zero: 0, digits: 0 },
  distance: { us: "miles", metric: "km", factor: 1.609344, zero: 0, digits: 1 },
  pressure: { us: "inHg", metric: "hPa", factor: 33.8639, zero: 0, digits: 1 },
  precipitation: { us: "in", metric: "mm", factor: 25.4, zero: 0, digits: 2 },
};

const inches = (mm: number): number => mm / QUANTITIES.precipitation.factor;

export type Quantity = keyof typeof QUANTITIES;

export class Units {
  constructor(private system: "us" | "metric") {}

  name(quantity: Quantity): string {
    return QUANTITIES[quantity][this.system];
  }

  value(quantity: Quantity, us: number): number {
    const { factor, zero } = QUANTITIES[quantity];
    return this.system === "us" ? us : (us - zero) * factor;
  }

  toUs(quantity: Quantity, shown: number): number {
    const { factor, zero } = QUANTITIES[quantity];
    return this.system === "us" ? shown : shown / factor + zero;
  }

  show(quantity: Quantity, us: number | null | undefined): string {
    return us == null ? "–" : `${number(this.value(quantity, us), QUANTITIES[quantity].digits)} ${this.name(quantity)}`;
  }

  /** Rain alone comes in millimetres. */
  rain(mm: number | null | undefined): string {
    return this.show("precipitation", mm == null ? mm : inches(mm));
  }

  rainValue(mm: number): number {
    return this.value("precipitation", inches(mm));
  }

  /** Converts the readings in one of the server's sentences. */
  text(sentence: string): string {
    if (this.system === "us") return sentence;
    return sentence.replace(
      /(?:(-?[\d.]+) to )?(-?[\d.]+) (°F|mph|miles|inHg)/g,
      (_, from: string | undefined, to: string, unit: string) => {
        const quantity = Object.entries(QUANTITIES).find(([, { us }]) => us === unit)?.[0] as Quantity;
        const start =
          from === undefined ? "" : `${number(this.value(quantity, Number(from)), QUANTITIES[quantity].digits)} to `;
        return start + this.show(quantity, Number(to));
      },
    );
  }
}

const SYSTEMS = { us: new Units("us"), metric: new Units("metric") };

export function useUnits(): Units {
  return SYSTEMS[useCell(units)];
}
