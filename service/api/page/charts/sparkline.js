// The recent course of an estimate, small and without axes.

import { svg } from "../common/dom.js";
import { banded, extent, history, runs, truth } from "./data.js";
import { usualSpan } from "./spans.js";

const PAUSE = 4000; // ms between redraws

export class Sparkline {
  #due = 0;
  #drawn = null;

  /** `trueSeries` is the simulator's name for it. */
  constructor(live, series, trueSeries) {
    Object.assign(this, { live, series, trueSeries });
    this.element = svg("svg", {
      class: "spark",
      viewBox: "0 0 100 100",
      preserveAspectRatio: "none",
      "aria-hidden": "true",
    });
  }

  async update() {
    const { live, series, trueSeries } = this;
    const state = `${live.now} ${live.current.revision}`;
    if (performance.now() < this.#due || state === this.#drawn || live.lost || !this.element.clientWidth)
      return;
    this.#due = Infinity;
    const span = { start: live.now - usualSpan(live), end: live.now, points: 120 };
    try {
      const [estimates, truths] = await Promise.all([history(series, span), truth(live, trueSeries, span)]);
      this.#draw(banded(estimates), truths, span);
      this.#drawn = state;
    } catch {
      this.element.replaceChildren(); // the banner says why
    }
    this.#due = performance.now() + PAUSE;
  }

  #draw(estimates, truths, span) {
    const [low, high] = extent([...estimates, ...truths]);
    const start = estimates[0]?.time ?? span.start;
    const at = (time, value) =>
      `${(100 * (time - start)) / (span.end - start || 1)} ${(100 * (high - value)) / (high - low)}`;
    const along = (run, key) => run.map((point) => at(point.time, point[key])).join("L");
    const path = (kind, points, shape) =>
      svg("path", { class: kind, d: runs(points, span, this.live.clock.period).map(shape).join("") });
    this.element.replaceChildren(
      path("band", estimates, (run) => `M${along(run, "high")}L${along([...run].reverse(), "low")}z`),
      path("estimated", estimates, (run) => `M${along(run, "value")}`),
      path("truth", truths, (run) => `M${along(run, "value")}`),
    );
  }
}
