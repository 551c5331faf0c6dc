// Series over a span {start, end, points}, as lists of {time, value, sd, quality} with times in ms.

import { get } from "../common/api.js";
import { iso } from "../common/clock.js";

export const range = ({ start, end }) => ({ start: iso(start), end: iso(end) });

export const timed = (points) => points.map((point) => ({ ...point, time: Date.parse(point.time) }));

export async function history(series, span) {
  return timed((await get("history", { series, ...range(span), points: span.points })).points);
}

/** What the simulator knows. Empty at a real plant. */
export async function truth(live, series, span) {
  if (!live.demo || !Object.hasOwn(live.demo.truth, series)) return [];
  const known = { ...span, end: Math.max(span.start, Math.min(span.end, live.now)) };
  return timed(await get("demo/truth", { series, ...range(known), points: span.points }));
}

export async function samples(tag, span) {
  return timed(
    (await get("samples", { tag, ...range(span) })).filter((sample) => !sample.withdrawn),
  ).reverse();
}

/** Runs of points that belong on one line: it breaks at an empty value, and where rows are absent. */
export function runs(points, span, period) {
  const longest = Math.max(2.5 * period, (8 * (span.end - span.start)) / span.points);
  const found = [];
  points.forEach((point, i) => {
    if (point.value == null) return;
    const before = points[i - 1];
    if (before?.value == null || point.time - before.time > longest) found.push([]);
    found.at(-1).push(point);
  });
  return found;
}

const Z95 = 1.96;

/** Points with `low` and `high` at the edges of their 95% band. */
export const banded = (points) =>
  points.map((p) => ({ ...p, low: p.value - Z95 * p.sd, high: p.value + Z95 * p.sd }));

/** The span of values to show. A filter's first, wide bands are cut off rather than flatten all else. */
export function extent(points, also = []) {
  const filled = points.filter((point) => point.value != null);
  const widths = filled
    .map((p) => p.high - p.low)
    .filter((width) => width >= 0)
    .sort((a, b) => a - b);
  const widest = 2 * widths[Math.floor(0.75 * widths.length)];
  const values = [
    ...also,
    ...filled.flatMap((p) => (p.high - p.low <= widest ? [p.low, p.high] : [p.value])),
  ];
  if (!values.length) return [0, 1];
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const room = 0.08 * (high - low) || 0.05 * Math.abs(high) || 1;
  return [low - room, high + room];
}
