// The lengths of time that trends can show.

import { DAY, HOUR, MINUTE } from "../common/clock.js";

const SPANS = [
  ["10 min", 10 * MINUTE],
  ["1 h", HOUR],
  ["8 h", 8 * HOUR],
  ["Day", DAY],
  ["Week", 7 * DAY],
  ["Month", 31 * DAY],
  ["Year", 366 * DAY],
  ["5 years", 5 * 366 * DAY],
];

/** Those that hold enough rows to draw, and no more than the service will thin. */
export function spansOf(live) {
  const rows = (span) => span / live.clock.period;
  const suits = (span) => rows(span) <= (span > 366 * DAY ? 50_000 : live.plant.limits.thinned_rows);
  return SPANS.filter(
    ([, span]) => (rows(span) >= (span < HOUR ? 60 : 5) || span > 366 * DAY) && suits(span),
  );
}

/** Some hundreds of rows; more in the demo, where they pass in seconds. */
export function usualSpan(live, rows = live.plant.demo ? 480 : 300) {
  const spans = spansOf(live).map(([, span]) => span);
  return spans.find((span) => span >= Math.min(rows * live.clock.period, 366 * DAY)) ?? spans.at(-1);
}
