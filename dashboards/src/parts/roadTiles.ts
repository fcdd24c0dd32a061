// Draws the node's own roads, and their names, on the canvas tiles of a map.

import L from "leaflet";
import { get, type Schemas } from "../api/client";
import { colour } from "../preferences";

type Road = Schemas["TileRoad"];
type Point = [number, number];

/** Twice Leaflet's usual size, so each tile is the node's tile of one zoom less. */
const TILE_PIXELS = 512;
/** A map between two zooms stretches its tiles, so they have more pixels than the screen. */
const SHARPNESS = 1.5;
const FONT_PIXELS = 11;
/** The same name is not written twice within this many pixels. */
const REPEAT_PIXELS = 220;
const MOST_LABELS = 60;

interface Look {
  /** In pixels, at street scale. */
  width: number;
  /** The colour's name in the style sheet. */
  fill: string;
  /** The least zoom at which it is named. */
  namedFrom: number;
}

const LOOKS: Record<string, Look> = {
  motorway: { width: 7, fill: "road-highway", namedFrom: 8 },
  trunk: { width: 7, fill: "road-highway", namedFrom: 9 },
  primary: { width: 8, fill: "road-main", namedFrom: 12 },
  secondary: { width: 7, fill: "road-main", namedFrom: 13 },
  tertiary: { width: 6, fill: "road", namedFrom: 14 },
  service: { width: 2, fill: "road", namedFrom: 17 },
};
const MINOR: Look = { width: 4.5, fill: "road", namedFrom: 15 };

function lookOf(road: Road): Look {
  const look = LOOKS[road.class.replace("_link", "")] ?? MINOR;
  return road.class.endsWith("_link") ? { ...look, width: 3.5, namedFrom: Infinity } : look;
}

/** A road with its line in pixels. */
interface Shape {
  road: Road;
  look: Look;
  line: Point[];
}

function shapeOf(road: Road, extent: number): Shape {
  const pixels = road.points.map((value) => (value * TILE_PIXELS) / extent);
  const line = Array.from({ length: pixels.length / 2 }, (_, index) => pixels.slice(2 * index, 2 * index + 2) as Point);
  return { road, look: lookOf(road), line };
}

/** Draws level by level, so that a bridge covers what is under it. Within one, main roads are on top. */
function drawRoads(pen: CanvasRenderingContext2D, shapes: Shape[], zoom: number): void {
  const scale = Math.max(0.16, 1.5 ** (zoom - 16));
  // From afar a road is one thin line, with no room for an edge.
  const hasEdges = zoom >= 14;
  const levels = hasEdges ? Map.groupBy(shapes, ({ road }) => road.level) : new Map([[0, shapes]]);
  pen.lineJoin = "round";
  for (const [level, onLevel] of [...levels].sort(([one], [other]) => one - other)) {
    const paths = [...Map.groupBy(onLevel.toReversed(), ({ look }) => `${look.fill} ${look.width}`).values()].map(
      (alike) => {
        const path = new Path2D();
        for (const { line } of alike) line.forEach(([x, y], index) => (index ? path.lineTo(x, y) : path.moveTo(x, y)));
        return { path, look: (alike[0] as Shape).look };
      },
    );
    pen.globalAlpha = level < 0 ? 0.55 : 1;
    for (const isEdge of hasEdges ? [true, false] : [true]) {
      pen.lineCap = isEdge && hasEdges ? "butt" : "round";
      for (const { path, look } of paths) {
        pen.strokeStyle = colour(isEdge ? `${look.fill}-edge` : look.fill);
        pen.lineWidth = look.width * scale + (isEdge && hasEdges ? 1.5 : 0);
        pen.stroke(path);
      }
    }
  }
  pen.globalAlpha = 1;
}

/** Gives points every few pixels along the part of a line that is well inside the tile, in runs. */
function runsInside(line: Point[], step: number): Point[][] {
  const runs: Point[][] = [[]];
  let along = 0;
  for (const [index, [toX, toY]] of line.slice(1).entries()) {
    const [x, y] = line[index] as Point;
    const length = Math.hypot(toX - x, toY - y);
    for (; along < length; along += step) {
      const point: Point = [x + ((toX - x) * along) / length, y + ((toY - y) * along) / length];
      if (point.every((value) => value > FONT_PIXELS && value < TILE_PIXELS - FONT_PIXELS)) runs.at(-1)?.push(point);
      else if (runs.at(-1)?.length) runs.push([]);
    }
    along -= length;
  }
  return runs;
}

/** Writes each name along a straight part of its road, where no other name is. */
function drawLabels(pen: CanvasRenderingContext2D, shapes: Shape[], zoom: number): void {
  const step = FONT_PIXELS / 2;
  const placed: { label: string; points: Point[] }[] = [];
  const distance = ([x, y]: Point, [toX, toY]: Point): number => Math.hypot(toX - x, toY - y);
  Object.assign(pen, { textAlign: "center", textBaseline: "middle", lineWidth: 3 });
  pen.font = `${FONT_PIXELS}px system-ui, sans-serif`;
  pen.strokeStyle = colour("land");
  pen.fillStyle = colour("muted");
  for (const { road, look, line } of shapes) {
    const { label } = road;
    if (!label || zoom < look.namedFrom || placed.length >= MOST_LABELS) continue;
    const steps = Math.ceil(pen.measureText(label).width / step) + 1;
    const places = runsInside(line, step).flatMap((run) => {
      const starts = Array.from({ length: Math.max(0, Math.ceil((run.length - steps) / 3)) }, (_, index) => 3 * index);
      const fromMiddle = (start: number): number => Math.abs(2 * start + steps - run.length);
      return starts
        .sort((one, other) => fromMiddle(one) - fromMiddle(other))
        .map((at) => run.slice(at, at + steps + 1));
    });
    const isStraight = (points: Point[]): boolean =>
      distance(points[0] as Point, points[steps] as Point) > 0.985 * steps * step;
    const isFree = (points: Point[]): boolean =>
      placed.every((other) => {
        const room = other.label === label ? REPEAT_PIXELS : 1.3 * FONT_PIXELS;
        return other.points.every((taken) => points.every((point) => distance(point, taken) > room));
      });
    const points = places.find((points) => isStraight(points) && isFree(points));
    if (!points) continue;
    placed.push({ label, points: points.filter((_, index) => index % 2 === 0) });
    const [[x, y], [toX, toY]] = [points[0] as Point, points[steps] as Point];
    pen.save();
    pen.translate((x + toX) / 2, (y + toY) / 2);
    pen.rotate(Math.atan((toY - y) / (toX - x)));
    pen.strokeText(label, 0, 0);
    pen.fillText(label, 0, 0);
    pen.restore();
  }
}

/** A layer of the node's roads, in the colours that the page has when a tile is drawn. */
export class RoadTiles extends L.GridLayer {
  private requests = new WeakMap<HTMLElement, AbortController>();

  constructor(options: L.GridLayerOptions) {
    super({ tileSize: TILE_PIXELS, noWrap: true, updateWhenZooming: false, className: "roads", ...options });
    this.on("tileunload", ({ tile }) => this.requests.get(tile)?.abort());
  }

  protected createTile({ x, y, z }: L.Coords, done: L.DoneCallback): HTMLElement {
    const density = Math.min(SHARPNESS * devicePixelRatio, 2.5);
    const size = TILE_PIXELS * density;
    const canvas = Object.assign(document.createElement("canvas"), { width: size, height: size });
    const request = new AbortController();
    this.requests.set(canvas, request);
    const draw = ({ roads, extent }: Schemas["RoadTile"]): void => {
      const pen = canvas.getContext("2d") as CanvasRenderingContext2D;
      const shapes = roads.map((road) => shapeOf(road, extent));
      pen.scale(density, density);
      drawRoads(pen, shapes, z);
      drawLabels(pen, shapes, z);
    };
    get("/api/roads/tile", { z: z - 1, x, y }, request.signal)
      .then(draw)
      .then(
        () => done(undefined, canvas),
        (error: Error) => done(error, canvas),
      );
    return canvas;
  }
}
