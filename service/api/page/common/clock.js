// The plant's local time, wherever the browser stands. Times are milliseconds since 1970.
// Dates are written 2025-03-04 14:05, as in the service's own messages and in the report.

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

const STEPS = [
  ...[1, 5, 15, 30].map((n) => 1000 * n),
  ...[1, 2, 5, 10, 15, 30].map((n) => n * MINUTE),
  ...[1, 2, 3, 6, 12].map((n) => n * HOUR),
  ...[1, 2, 7, 14].map((n) => n * DAY),
];

export const iso = (time) => new Date(time).toISOString();

export function duration(span) {
  const [size, name] = [
    [DAY, "day"],
    [HOUR, "h"],
    [MINUTE, "min"],
  ].find(([s]) => span >= 2 * s || span === s) ?? [1000, "s"];
  const count = Math.round(span / size);
  return `${count} ${name}${size === DAY && count > 1 ? "s" : ""}`;
}

export const ago = (span) => (span < MINUTE ? "just now" : `${duration(span)} ago`);

export class Clock {
  #offsets = new Map();
  #zone;

  constructor(timeZone, period) {
    this.#zone = new Intl.DateTimeFormat("en", { timeZone, timeZoneName: "longOffset" });
    this.period = period;
  }

  /** Intl is slow, and clocks change only on a quarter of an hour, so each is looked up once. */
  #offset(time) {
    const quarter = Math.floor(time / (15 * MINUTE));
    if (!this.#offsets.has(quarter)) {
      if (this.#offsets.size > 100_000) this.#offsets.clear();
      const [, sign, hours = 0, minutes = 0] = this.#zone.format(time).match(/([+−-])(\d\d):(\d\d)/) ?? [];
      this.#offsets.set(quarter, (sign === "+" ? 1 : -1) * (hours * HOUR + minutes * MINUTE));
    }
    return this.#offsets.get(quarter);
  }

  #instant(wall) {
    return wall - this.#offset(wall - this.#offset(wall));
  }

  /** As on the plant's wall clock: 2025-03-04T14:05:00. */
  wall(time) {
    return iso(time + this.#offset(time)).slice(0, 19);
  }

  hour(time, seconds = this.period < MINUTE) {
    return this.wall(time).slice(11, seconds ? 19 : 16);
  }

  day(time) {
    return this.wall(time).slice(0, 10);
  }

  /** A time, given as a number or as the API writes it, in full. A daily row has only a date. */
  full(when) {
    const time = new Date(when).getTime();
    const isDate = this.period >= DAY && this.hour(time) === "00:00";
    return isDate ? this.day(time) : `${this.day(time)} ${this.hour(time)}`;
  }

  /** A message of the service's, with the UTC times in it written like all others. */
  inText(text) {
    return text.replace(/\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z/g, (time) =>
      Date.parse(time) ? this.full(time) : time,
    );
  }

  /** At most about `most` round local times in a range, each as [time, label]. */
  ticks(start, end, most) {
    const step = STEPS.find((size) => (end - start) / size <= most);
    if (!step) return this.#months(start, end, most);
    // Short steps are counted in real time, so that the hour that comes twice is marked twice.
    const offset = this.#offset(start);
    const instant = (wall) => (step > HOUR ? this.#instant(wall) : wall - offset);
    const label = (time) =>
      this.wall(time).endsWith("T00:00:00") || step >= DAY ? this.day(time) : this.hour(time, step < MINUTE);
    const ticks = [];
    for (let wall = Math.ceil((start + offset) / step) * step; instant(wall) <= end; wall += step) {
      ticks.push([instant(wall), label(instant(wall))]);
    }
    return ticks;
  }

  #months(start, end, most) {
    const step = [1, 2, 3, 6, 12].find((n) => (end - start) / (30 * DAY * n) <= most) ?? 60;
    const year = new Date(start).getUTCFullYear();
    const ticks = [];
    for (let month = 0; Date.UTC(year, month) <= end; month += step) {
      const time = this.#instant(Date.UTC(year, month));
      if (time >= start) ticks.push([time, this.day(time).slice(0, step < 12 ? 7 : 4)]);
    }
    return ticks;
  }
}
