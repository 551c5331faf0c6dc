// A chart's layers as a Plotly figure. Plotly reads tags in text, so no name from the plant is passed to it.
//
// The time axis is a plain number with ticks of our own. Plotly's dates know no time zone, and local
// times would fold back on themselves when the clocks do.

import { number, plusMinus } from "../common/numbers.js";
import { extent, runs } from "./data.js";

// plant.css draws the legend's keys in the same colours.
const STYLES = {
  estimate: { line: { color: "#22303c", width: 1.6 }, band: "rgba(70,90,110,.18)" },
  used: { line: { color: "#22303c", width: 1.4 } },
  raw: { line: { color: "#98a1a9", width: 1.1 } },
  doubted: { line: { color: "#c27c00", width: 1.2 } },
  forecast: { line: { color: "#22303c", width: 1.8, dash: "dot" }, band: "rgba(70,90,110,.1)" },
  truth: { line: { color: "#0b74c4", width: 1.5, dash: "5px,3px" } },
  dots: { marker: { color: "#7d8790", size: 3.5 } },
  lab: { marker: { color: "#fff", size: 9, symbol: "diamond", line: { color: "#22303c", width: 1.8 } } },
};
const SHADES = {
  uncertain: "#f2b21b",
  fault: "#f2b21b",
  process: "#a35f00",
  bad: "#b91c1c",
  advice: "#9d86cf",
  idle: "#98a1a9",
  held: "#c3c8cc",
};

/** A stretch is a bar along the top, over a wash faint enough to fill a whole chart. */
function shade({ kind, start, end }) {
  const area = {
    type: "rect",
    yref: "paper",
    x0: start,
    x1: end,
    y1: 1,
    fillcolor: SHADES[kind],
    line: { width: 0 },
    layer: "below",
  };
  return [
    { ...area, y0: 0, opacity: 0.07 },
    { ...area, y0: 0.975 },
  ];
}

function bandTrace(lines, colour, [bottom, top]) {
  const within = (y) => Math.min(Math.max(y, 2 * bottom - top), 2 * top - bottom);
  const outline = lines.flatMap((run) => [
    ...run.map((p) => [p.time, within(p.high)]),
    ...run.map((p) => [p.time, within(p.low)]).reverse(),
    [null, null],
  ]);
  const [x, y] = [0, 1].map((i) => outline.map((corner) => corner[i]));
  return { x, y, mode: "lines", line: { width: 0 }, fill: "toself", fillcolor: colour, hoverinfo: "skip" };
}

function traces({ style, label, points }, span, clock, yRange) {
  const { line, marker, band } = STYLES[style];
  const lines = runs(points, span, clock.period);
  const drawn = lines.flatMap((run) => [...run, {}]);
  const words = (p) =>
    `${label.split(",")[0]} <b>${number(p.value, p.sd)}</b> ${plusMinus(p.value, p.sd)}<br>${clock.full(p.time)}`;
  const main = {
    x: drawn.map((p) => p.time ?? null),
    y: drawn.map((p) => p.value ?? null),
    text: drawn.map((p) => p.time && words(p)),
    hoverinfo: "text",
    ...(line ? { mode: "lines", line } : { mode: "markers", marker }),
  };
  // A point with no neighbour has no line to lie on.
  const alone = line ? lines.filter((run) => run.length === 1).flat() : [];
  const dots = {
    x: alone.map((p) => p.time),
    y: alone.map((p) => p.value),
    mode: "markers",
    marker: { color: line?.color, size: 4 },
    hoverinfo: "skip",
  };
  return [band && bandTrace(lines, band, yRange), main, alone.length && dots].filter(Boolean);
}

export function figure({ layers, limits = [], stretches = [], fromZero }, span, clock, width) {
  const finite = limits.filter((limit) => limit != null);
  const yRange = extent(
    layers.flatMap((layer) => layer.points),
    fromZero ? [0, ...finite] : finite,
  );
  const ticks = clock.ticks(span.start, span.end, Math.max(3, width / 95));
  const axis = { gridcolor: "#e6e8ea", zeroline: false, linecolor: "#c3c8cc", ticklabelstandoff: 5 };
  const level = (y) => ({
    type: "line",
    xref: "paper",
    x0: 0,
    x1: 1,
    y0: y,
    y1: y,
    line: { color: "#5b646c", width: 1.2, dash: "9px,3px,2px,3px" },
  });
  const layout = {
    margin: { l: 58, r: 14, t: 6, b: 26 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 11.5, color: "#566069" },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "#fbfbfc",
    showlegend: false,
    hovermode: "closest",
    hoverlabel: { bgcolor: "#fff", bordercolor: "#98a1a9", font: { color: "#1d2329" } },
    xaxis: {
      ...axis,
      type: "linear",
      range: [span.start, span.end],
      tickvals: ticks.map(([time]) => time),
      ticktext: ticks.map(([, text]) => text),
      tickangle: 0,
    },
    yaxis: {
      ...axis,
      type: "linear",
      range: yRange,
      fixedrange: true,
      nticks: 6,
      exponentformat: "power",
      minexponent: 6,
      automargin: true,
    },
    shapes: [...stretches.flatMap(shade), ...finite.map(level)],
  };
  return {
    data: layers
      .filter((layer) => layer.points.length)
      .flatMap((layer) => traces(layer, span, clock, yRange)),
    layout,
  };
}
