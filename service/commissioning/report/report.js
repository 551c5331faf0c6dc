// Draws the charts that charts.py describes.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const COLOURS = ["31,95,158", "213,94,0", "0,135,100", "170,70,150", "120,100,0", "80,80,80"];
const DRAWN_AT_ONCE = 60; // the rest wait until they come into view

const colour = (position, opacity = 1) => `rgba(${COLOURS[position % COLOURS.length]},${opacity})`;
// Plotly reads a little HTML in its texts, and names come from the user's files.
const plain = (text) => (text ?? "").replaceAll("&", "&amp;").replaceAll("<", "&lt;");

// Dates are written as in the text, whatever the zoom.
const DAY = 86400000;
const DATES = {
  type: "date",
  hoverformat: data.daily ? "%Y-%m-%d" : "%Y-%m-%d %H:%M",
  tickangle: 0,
  tickformatstops: [
    { dtickrange: [null, 59999], value: "%H:%M:%S\n%Y-%m-%d" },
    { dtickrange: [60000, DAY - 1], value: "%H:%M\n%Y-%m-%d" },
    { dtickrange: [DAY, null], value: "%Y-%m-%d" },
  ],
};

// One outline for each unbroken stretch, so that no band is drawn across a gap.
function band(time, trace, position) {
  const x = [], y = [];
  let stretch = [];
  for (let at = 0; at <= time.length; at++) {
    if (trace.low[at] != null && trace.high[at] != null) {
      stretch.push(at);
    } else if (stretch.length) {
      for (const i of stretch) { x.push(time[i]); y.push(trace.low[i]); }
      for (const i of stretch.reverse()) { x.push(time[i]); y.push(trace.high[i]); }
      x.push(null); y.push(null);
      stretch = [];
    }
  }
  const faint = colour(position, 0.22);
  return { x, y, mode: "lines", fill: "toself", fillcolor: faint, line: { width: 0.6, color: faint }, hoverinfo: "skip", showlegend: false };
}

function curve(time, trace, position) {
  // A point between two gaps has no line to show it.
  const alone = (at) => trace.y[at - 1] == null && trace.y[at + 1] == null;
  const common = { x: time, y: trace.y, name: plain(trace.name) };
  const dot = trace.y.filter((y) => y != null).length < 400 ? 6 : 3;
  if (trace.style === "dots") return [{ ...common, mode: "markers", marker: { size: dot, color: colour(position) } }];
  const lone = [...trace.y.keys()].filter((at) => trace.y[at] != null && alone(at));
  return [
    { ...common, mode: "lines", line: { width: 1.5, color: colour(position) } },
    { x: lone.map((at) => time[at]), y: lone.map((at) => trace.y[at]), mode: "markers",
      marker: { size: 3, color: colour(position) }, hoverinfo: "skip", showlegend: false },
  ];
}

function shading(stage) {
  return Object.entries({ idle: "rgba(0,0,0,0.07)", bad: "rgba(200,0,0,0.14)" }).map(([word, fillcolor]) => ({
    x: data.time, y: data.shades[stage][word], yaxis: "y2", mode: "none", fill: "tozeroy", fillcolor,
    line: { shape: "hvh" }, hoverinfo: "skip", showlegend: false,
  }));
}

function pointer(mark) {
  const falls = mark.y[1] < mark.y[0];
  return {
    x: mark.x[1], y: mark.y[1], ax: -80, ay: falls ? 0 : -14, text: `<b>${plain(mark.text)}</b>`,
    font: { size: 14, color: colour(mark.trace) }, arrowcolor: colour(mark.trace), arrowhead: 2, standoff: 4,
    bgcolor: "rgba(255,255,255,0.85)",
  };
}

function trend(chart) {
  const time = chart.time ?? data.time;
  const limits = (chart.limits ?? []).map((y) => (
    { type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line: { width: 1, dash: "dash", color: "#59636d" } }));
  const span = (chart.span ? [chart.span] : []).map(([x0, x1]) => (
    { type: "rect", yref: "paper", x0, x1, y0: 0, y1: 1, layer: "below", fillcolor: "rgba(240,180,0,0.18)", line: { width: 0 } }));
  const traces = [
    ...(chart.shade ? shading(chart.shade) : []),
    ...chart.traces.flatMap((trace, position) => (trace.low ? [band(time, trace, position)] : [])),
    ...chart.traces.flatMap((trace, position) => curve(time, trace, position)),
  ];
  return [traces, {
    xaxis: { ...DATES, nticks: 7, range: [time[0], time.at(-1)], gridcolor: "#eceef0" },
    yaxis: { title: { text: plain(chart.unit) }, range: chart.range, exponentformat: "e", zeroline: false, gridcolor: "#eceef0", automargin: true },
    yaxis2: { overlaying: "y", range: [0, 1], visible: false, fixedrange: true },
    shapes: [...limits, ...span],
    annotations: (chart.marks ?? []).map(pointer),
    showlegend: chart.traces.length > 1,
    legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom" },
    hovermode: "x",
  }];
}

function timeline(chart) {
  const count = chart.states.length;
  const colorscale = chart.states.flatMap((_, at) => {
    const own = getComputedStyle(document.querySelector(`.state-${at}`)).getPropertyValue("--colour").trim();
    return [[at / count, own], [(at + 1) / count, own]];
  });
  const cells = {
    type: "heatmap", x: data.time, y: chart.names.map(plain), z: chart.grid, zmin: -0.5, zmax: count - 0.5, ygap: 4,
    text: chart.grid.map((row) => row.map((state) => chart.states[state])), colorscale, showscale: false,
    hoverongaps: false, hovertemplate: "%{y}, %{x}: %{text}<extra></extra>",
  };
  return [[cells], {
    xaxis: { ...DATES, showgrid: false },
    yaxis: { type: "category", autorange: "reversed", automargin: true, showgrid: false, ticks: "", ticksuffix: " " },
    shapes: chart.lines.map((x) => ({ type: "line", yref: "paper", x0: x, x1: x, y0: 0, y1: 1, line: { width: 1.5, dash: "dash" } })),
  }];
}

function draw(place) {
  if (place.classList.contains("js-plotly-plot")) return;
  const chart = data.charts[Number(place.id.replace("chart-", ""))];
  if (chart.grid) place.style.height = `${64 + 22 * chart.names.length}px`;
  const [traces, layout] = chart.grid ? timeline(chart) : trend(chart);
  const frame = { margin: { l: 60, r: 36, t: 22, b: 42 }, font: { family: "system-ui, sans-serif", size: 12 } };
  Plotly.newPlot(place, traces, { ...frame, ...layout }, { displayModeBar: false, responsive: true });
}

const places = [...document.querySelectorAll(".chart")];
const watcher = new IntersectionObserver(
  (entries) => entries.filter((entry) => entry.isIntersecting).forEach((entry) => draw(entry.target)),
  { rootMargin: "400px" },
);
places.forEach((place) => watcher.observe(place));

// Also draw ahead of the reader, a chart at a time, so that the page can be printed.
const waiting = places.filter((place) => !place.closest("details:not([open])")).slice(0, DRAWN_AT_ONCE);
(function drawNext() {
  if (!waiting.length) return document.body.classList.add("drawn");
  draw(waiting.shift());
  setTimeout(drawNext);
})();
