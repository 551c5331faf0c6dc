// Charts that share one stretch of time, with the controls that choose it.

import { download } from "../common/api.js";
import { toast } from "../common/dialog.js";
import { button, h, setText, show } from "../common/dom.js";
import { sentence } from "../common/numbers.js";
import { range } from "./data.js";
import { spansOf, usualSpan } from "./spans.js";
import { Trend } from "./trend.js";

const PAUSE = 2500; // ms between redraws that nobody asked for
const STEPS = 500; // a chart follows the clock in steps of its span over this

let chosen = null; // the span last picked, kept from view to view

export class Board {
  #end = null; // null while it follows the plant's clock
  #forecast = null;
  #shown = null; // {start, end, asked, version}
  #due = 0;
  #held = false; // a redraw would break off a drag
  #closed = new AbortController();
  #period = h("span.quiet.period");
  #whatIf = h("span.what-if");

  /** `sections` are {title, charts, large, below}; `name` starts the name of the CSV file. */
  constructor(live, name, sections, { controls = true } = {}) {
    Object.assign(this, { live, name, trends: [] });
    this.span = controls ? (chosen ?? usualSpan(live)) : usualSpan(live, 300);
    this.element = h(
      "div.board",
      {},
      controls && this.#controls(),
      sections.map((section) => this.#section(section)),
    );
    const { signal } = this.#closed;
    this.element.addEventListener("pointerdown", () => (this.#held = true), { capture: true });
    for (const event of ["pointerup", "pointercancel"])
      addEventListener(event, () => (this.#held = false), { signal });
    addEventListener("scroll", () => this.#shown && this.#draw(), { signal, passive: true });
    addEventListener("recorded", () => this.#look(this.span, this.#end), { signal });
  }

  #section({ title, charts, large, below }) {
    const zoom = (start, end) =>
      start === undefined ? this.#follow(chosen ?? usualSpan(this.live)) : this.#look(end - start, end);
    const trends = charts.map((chart) => new Trend(this.live, chart, zoom));
    this.trends.push(...trends);
    return [
      title && h("div.caption", {}, h("h2", {}, title)),
      h(
        "div.trends",
        { "data-large": large },
        trends.map((trend) => trend.element),
      ),
      below,
    ];
  }

  #controls() {
    const step = (by) => this.#look(this.span, this.#shown.end + by * this.span, by > 0);
    this.spanButtons = spansOf(this.live).map(([text, span]) =>
      button(text, () => this.#follow((chosen = span)), { "data-span": span }),
    );
    this.nowButton = button("Now", () => this.#follow(this.span));
    return h(
      "div.controls",
      {},
      h("div.segments", { role: "group", "aria-label": "Length of time" }, this.spanButtons),
      h(
        "div.segments",
        {},
        button("‹ Earlier", () => step(-0.5)),
        button("Later ›", () => step(0.5)),
        this.nowButton,
      ),
      this.#period,
      this.#whatIf,
      h(
        "div.tools",
        {},
        h("span.quiet.wide", {}, "Drag to zoom"),
        button("Download CSV", (event) => this.#download(event.target)),
      ),
    );
  }

  async #download(pressed) {
    const series = [...new Set(this.trends.flatMap((trend) => trend.chart.series))].slice(
      0,
      this.live.plant.limits.table_series,
    );
    pressed.disabled = true;
    await download("table", { series, ...range(this.#shown) }, `${this.name}.csv`).catch((error) =>
      toast(sentence(error.message)),
    );
    pressed.disabled = false;
  }

  #follow(span) {
    this.#forecast = null;
    this.#look(span, null);
  }

  #look(span, end, catchUp = false) {
    this.span = Math.max(span, 4 * this.live.clock.period);
    this.#end = catchUp && end >= this.live.now ? null : end;
    this.#move(performance.now());
  }

  showForecast(forecast, words) {
    const { points } = Object.values(forecast.series)[0];
    const [start, end] = [points[0], points.at(-1)].map((point) => Date.parse(point.time));
    this.#forecast = { ...forecast, words };
    this.#look(2.5 * (end - start), end);
  }

  #move(asked = this.#shown?.asked) {
    const { live, span } = this;
    const end = this.#end ?? live.now;
    const progress = Math.floor((STEPS * Math.min(live.now, end)) / span);
    this.#shown = {
      start: end - span,
      end,
      asked,
      version: [asked, progress, live.current.revision, innerWidth].join(),
    };
    this.#due = performance.now() + PAUSE;
    setText(this.#period, `${live.clock.full(end - span)} to ${live.clock.full(end)}`);
    const words = this.#forecast?.words;
    show(
      this.#whatIf,
      words ?? "",
      () =>
        words && [
          `What if ${words} `,
          button("Clear", () => this.#follow(chosen ?? usualSpan(live)), { class: "small" }),
        ],
    );
    this.spanButtons?.forEach((one) => (one.ariaPressed = Number(one.dataset.span) === span));
    if (this.nowButton) this.nowButton.ariaPressed = this.#end === null;
    this.#draw();
  }

  #draw() {
    for (const trend of this.trends) if (trend.inView) trend.draw(this.#shown, this.#forecast);
  }

  update() {
    this.trends.forEach((trend) => trend.showNow());
    const waiting = this.#held || this.live.lost || this.trends.some((trend) => trend.busy);
    if (!this.#shown || (performance.now() >= this.#due && !waiting)) this.#move();
  }

  close() {
    this.#closed.abort();
    this.trends.forEach((trend) => trend.close());
  }
}
