// The stages in flow order, each with its main estimates.

import { Sparkline } from "../charts/sparkline.js";
import { h, setText, svg, viewOf } from "../common/dom.js";
import { digitsFor, percent, plusMinus, sentence, unit } from "../common/numbers.js";
import { showMark, stageState } from "./marks.js";
import { place, route } from "./placement.js";

// Sizes in px; plant.css takes the heights from here.
const ROOMY = { name: "roomy", head: 42, row: 44, foot: 40, narrowest: 330, gap: { x: 44, y: 36 } };
const DENSE = { name: "dense", head: 33, row: 23, foot: 26, narrowest: 320, gap: { x: 40, y: 28 } };
const MARGIN = 28; // on the right, for a line that wraps
const MOST_ROOMY = 6; // stages

/** What else an operator should know about an estimate, in a few words. */
export function remarks(live, stage, name) {
  const estimate = live.current.stages[stage].values[name];
  const digits = digitsFor(estimate.value, estimate.sd);
  const limits = live.plant.stages[stage].limits[name];
  const truth = live.demo?.truth[`${stage}.${name}`];
  const said = [];
  if (limits)
    said.push(
      `${estimate.outside >= 0.05 ? `${percent(estimate.outside)} likely outside` : "limits"} ${limits.join(" to ")}`,
    );
  if (isDue(live, estimate)) said.push("due now");
  else if (estimate.low != null)
    said.push(
      `90%: ${digits(estimate.low)} ${estimate.high == null ? "or more" : `to ${digits(estimate.high)}`}`,
    );
  if (truth != null && !live.old) said.push(`true ${digits(truth)}`);
  if (estimate.informed === false && !live.old) said.push("no fresh evidence");
  return said.join(" · ");
}

/** An estimate with an interval is a countdown, such as the days until a cleaning. */
export const isDue = (live, estimate) => estimate.low != null && estimate.value === 0 && !live.old;

export const isOutside = (live, estimate) => estimate.outside > 0.5 && !live.old;

function estimateRow(live, stage, name, roomy) {
  const series = live.plant.series[`${stage}.${name}`];
  const [value, spread, said] = [h("b.reading"), h("span.spread"), h("span.remarks")];
  const spark = roomy ? new Sparkline(live, `${stage}.${name}`) : null;
  const label = sentence(series.label || name);
  const element = h(
    "div.estimate",
    { "data-series": `${stage}.${name}` },
    h("span.label", {}, label),
    h("span.symbol", {}, label !== name && h("span.name", {}, name), said),
    spark?.element,
    value,
    h("span.doubt", {}, spread, " ", unit(series.unit)),
  );
  const update = () => {
    const estimate = live.current.stages[stage].values[name];
    setText(value, digitsFor(estimate.value, estimate.sd)(estimate.value));
    setText(spread, plusMinus(estimate.value, estimate.sd));
    setText(said, remarks(live, stage, name));
    element.title = [`${label} (${name})`, said.textContent].filter(Boolean).join(": ");
    element.classList.toggle("outside", isOutside(live, estimate));
    spark?.update();
  };
  return { element, update };
}

function stageBox(live, name, roomy) {
  const stage = live.plant.stages[name];
  const rows = stage.headline.map((estimate) => estimateRow(live, name, estimate, roomy));
  const [state, foot] = [h("span"), h("span")];
  const sources = [...stage.upstream, ...Object.keys(stage.sensors)].join(", ");
  const element = h(
    "a.stage",
    { href: viewOf("stage", name), "data-stage": name },
    h("div.head", {}, h("b", {}, sentence(stage.label)), h("span.name", {}, name), state),
    h(
      "div.estimates",
      {},
      rows.map((row) => row.element),
    ),
    h("div.foot", {}, foot),
  );
  const update = () => {
    const now = stageState(live, name);
    showMark(state, now);
    element.dataset.level = now.level;
    setText(foot, (foot.title = sentence(now.reason) || (sources && `From ${sources}`)));
    rows.forEach((row) => row.update());
  };
  return { frame: svg("foreignObject", {}, element), rows: rows.length, update };
}

/** Each stage's box in px, for a drawing of this width. */
function measure(stages, boxes, width, size) {
  const fitting = Math.max(1, Math.floor((width - MARGIN + size.gap.x) / (size.narrowest + size.gap.x)));
  const cells = place(stages, fitting);
  const columns = Math.max(...[...cells.values()].map((cell) => cell.column)) + 1;
  const wraps = [...cells].some(([name, to]) =>
    stages[name].upstream.some((up) => cells.get(up).column + 1 !== to.column),
  );
  const each = Math.min(1100, Math.floor((width - (wraps ? MARGIN : 0) + size.gap.x) / columns - size.gap.x));
  const heights = [];
  for (const [name, { row }] of cells) {
    heights[row] = Math.max(heights[row] ?? 0, size.head + size.foot + 10 + size.row * boxes.get(name).rows);
  }
  const tops = [0];
  heights.forEach((height) => tops.push(tops.at(-1) + height + size.gap.y));
  const inPixels = (cell) => ({
    ...cell,
    x: cell.column * (each + size.gap.x),
    y: tops[cell.row],
    width: each,
    height: heights[cell.row],
  });
  return {
    places: new Map([...cells].map(([name, cell]) => [name, inPixels(cell)])),
    height: tops.at(-1) - size.gap.y,
  };
}

export function cascade(live) {
  const { stages } = live.plant;
  const roomy = Object.keys(stages).length <= MOST_ROOMY;
  const size = roomy ? ROOMY : DENSE;
  const boxes = new Map(Object.keys(stages).map((name) => [name, stageBox(live, name, roomy)]));
  const arrow = svg(
    "marker",
    {
      id: "arrow",
      viewBox: "0 0 8 8",
      refX: 6,
      refY: 4,
      markerWidth: 4.5,
      markerHeight: 4.5,
      orient: "auto",
    },
    svg("path", { d: "M0 0L8 4L0 8z" }),
  );
  const lines = svg("g", { class: "lines" });
  const element = svg(
    "svg",
    { class: `cascade ${size.name}`, "aria-label": "The stages in flow order" },
    arrow,
    lines,
    [...boxes.values()].map((box) => box.frame),
  );
  for (const part of ["head", "row", "foot"]) element.style.setProperty(`--${part}`, `${size[part]}px`);
  let drawnAt = 0;
  const draw = () => {
    const width = element.clientWidth;
    if (!width || width === drawnAt) return;
    drawnAt = width;
    const { places, height } = measure(stages, boxes, width, size);
    element.setAttribute("height", height);
    lines.replaceChildren();
    for (const [name, box] of places) {
      for (const side of ["x", "y", "width", "height"]) boxes.get(name).frame.setAttribute(side, box[side]);
      lines.append(
        ...stages[name].upstream.map((up) =>
          svg("path", { d: route(places.get(up), box, size.gap, size.head / 2) }),
        ),
      );
    }
  };
  addEventListener("resize", draw);
  const update = () => {
    draw();
    boxes.forEach((box) => box.update());
  };
  return { element, update, close: () => removeEventListener("resize", draw) };
}
