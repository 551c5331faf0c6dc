// One chart on the page, with its title, present value and legend.

import { h, setText, show } from "../common/dom.js";
import { sentence, unit } from "../common/numbers.js";
import { figure } from "./figure.js";

const CONFIG = {
  displayModeBar: false,
  responsive: true,
  doubleClick: false,
  showTips: false,
  showAxisDragHandles: false,
};
const STRETCHES = {
  uncertain: "Uncertain",
  bad: "Bad",
  idle: "Idle",
  fault: "Fault episode",
  advice: "Advice",
  held: "No fresh evidence",
  process: "Process alarm",
};

let loading = null;

/** Plotly is large, so it is fetched when the first chart needs it. */
function plotly() {
  loading ??= new Promise((resolve, reject) => {
    const onerror = () => reject(((loading = null), new Error("the chart library could not be loaded")));
    document.head.append(
      h("script", { src: "static/plotly.min.js", onload: () => resolve(window.Plotly), onerror }),
    );
  });
  return loading;
}

function legend({ layers, limits, stretches = [] }) {
  const keys = layers
    .filter((layer) => layer.points.some((point) => point.value != null))
    .map((layer) => [layer.style, layer.label]);
  if (limits) keys.push(["limit", "Limit"]);
  return [...keys, ...[...new Set(stretches.map(({ kind }) => kind))].map((kind) => [kind, STRETCHES[kind]])];
}

export class Trend {
  #plot = h("div.plot");
  #legend = h("div.legend");
  #notice = h("p.notice");
  #now = [h("b.reading"), h("span.spread"), h("span.remarks")];
  #drawn = null; // what the picture shows, so that it is not drawn twice
  #asked = null; // the user's choice of time that it shows
  #turn = 0;
  busy = false;

  /** `zoom(start, end)` is called when the user drags across it, and `zoom()` on a double click. */
  constructor(live, chart, zoom) {
    Object.assign(this, { live, chart, zoom });
    const [value, spread, remarks] = this.#now;
    const name = chart.href ? h("a.name", { href: chart.href }, chart.name) : h("span.name", {}, chart.name);
    this.element = h(
      "figure.trend",
      { "data-series": chart.series[0] },
      h(
        "figcaption",
        {},
        h("b", {}, chart.title),
        name,
        h("span.now", {}, value, " ", spread, " ", unit(chart.unit)),
      ),
      h("div.canvas", {}, this.#plot, this.#notice),
      h("div.under", {}, this.#legend, remarks),
    );
  }

  get inView() {
    const { top, bottom } = this.element.getBoundingClientRect();
    return bottom > -100 && top < innerHeight + 100;
  }

  showNow() {
    const texts = this.chart.now();
    this.#now.forEach((element, i) => setText(element, texts[i] ?? ""));
  }

  /** A later call overtakes an earlier one that is still loading. */
  async draw({ start, end, asked, version }, forecast) {
    if (version === this.#drawn) return;
    const turn = ++this.#turn;
    const width = this.#plot.clientWidth;
    const span = { start, end, points: Math.min(Math.max(Math.round(width), 500), 1000) };
    [this.#drawn, this.busy] = [version, true];
    this.#plot.classList.toggle("outdated", asked !== this.#asked);
    try {
      const [content, Plotly] = await Promise.all([this.chart.load(span, forecast), plotly()]);
      if (turn !== this.#turn) return;
      await this.#render(Plotly, content, span, width);
      this.#asked = asked;
      this.#plot.classList.remove("outdated");
    } catch (error) {
      if (turn !== this.#turn) return;
      this.#drawn = null;
      setText(this.#notice, `Not up to date: ${error.message}.`);
    } finally {
      if (turn === this.#turn) this.busy = false;
    }
  }

  async #render(Plotly, content, span, width) {
    const first = !this.#plot.on;
    const { data, layout } = figure(content, span, this.live.clock, width);
    await Plotly.react(this.#plot, data, layout, CONFIG);
    const keys = legend(content);
    show(this.#legend, keys, () =>
      keys.map(([style, label]) => h("span", {}, h(`i.key.${style}`), sentence(label))),
    );
    setText(
      this.#notice,
      content.layers.some(({ points }) => points.some((p) => p.value != null))
        ? ""
        : "No values in this period.",
    );
    if (!first) return;
    this.#plot.on(
      "plotly_relayout",
      (to) => "xaxis.range[0]" in to && this.zoom?.(to["xaxis.range[0]"], to["xaxis.range[1]"]),
    );
    this.#plot.on("plotly_doubleclick", () => this.zoom?.());
  }

  close() {
    this.#turn += 1;
    window.Plotly?.purge(this.#plot);
  }
}
