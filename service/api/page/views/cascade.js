// The stages in flow order, each with its main estimates. A box is as tall as its words need.

import { Sparkline } from "../charts/sparkline.js";
import { h, setText, svg, viewOf } from "../common/dom.js";
import { number, plusMinus, sentence, unit } from "../common/numbers.js";
import { headline, isHeld, isOutside, isShare, remarks, titleOf, truthOf } from "./estimates.js";
import { recentRecord } from "./learned.js";
import { stageAlarms, stageSummary } from "./marks.js";
import { place, route } from "./placement.js";

// Sizes in px. `drop` is how far below a box's top the lines meet it.
const ROOMY = { name: "roomy", drop: 21, narrowest: 330, gap: { x: 44, y: 36 } };
const DENSE = { name: "dense", drop: 16, narrowest: 320, gap: { x: 40, y: 28 } };
const WIDEST = 1100;
const MARGIN = 28; // on the right, for a line that wraps
const MOST_ROOMY = 6; // stages

function estimateRow(live, stage, name, roomy) {
  const series = `${stage}.${name}`;
  const [value, spread, said] = [h("b.reading"), h("span.spread"), h("span.remarks")];
  const spark = roomy ? new Sparkline(live, series, truthOf(live, stage, name)) : null;
  const label = titleOf(live, stage, name);
  const element = h(
    "div.estimate",
    { "data-series": series },
    h("span.label", {}, label),
    h("span.symbol", {}, label !== name && h("span.name", {}, name), " ", said),
    spark?.element,
    value,
    h("span.doubt", {}, spread, " ", unit(live.plant.series[series].unit)),
  );
  const update = () => {
    const estimate = live.current.stages[stage].values[name];
    const fallen = isShare(live, stage, name) && stageAlarms(live, stage).length > 0;
    setText(value, number(estimate.value, estimate.sd));
    setText(spread, plusMinus(estimate.value, estimate.sd));
    setText(said, remarks(live, stage, name));
    element.title = [`${label} (${name})`, said.textContent].filter(Boolean).join(": ");
    element.classList.toggle("outside", isOutside(live, estimate) || fallen);
    element.classList.toggle("held", isHeld(live, estimate));
    spark?.update();
  };
  return { element, update };
}

function stageBox(live, name, roomy) {
  const stage = live.plant.stages[name];
  const rows = headline(live, name).map((estimate) => estimateRow(live, name, estimate, roomy));
  if (stage.target && roomy) rows.push(recentRecord(live, name));
  const sources = (stage.target ? stage.sources : [...stage.upstream, ...Object.keys(stage.sensors)]).join(
    ", ",
  );
  const origin = sources && `${stage.target ? "Learned from" : "From"} ${sources}`;
  const summary = stageSummary(live, name, roomy ? origin : "");
  const label = sentence(stage.label);
  const element = h(
    "a.stage",
    { href: viewOf("stage", name), "data-stage": name },
    h("div.head", {}, h("b", {}, label), stage.label !== name && h("span.name", {}, name), summary.marks),
    h(
      "div.estimates",
      {},
      rows.map((row) => row.element),
    ),
    h("div.foot", {}, summary.reasons),
  );
  const update = () => {
    element.dataset.level = summary.update();
    rows.forEach((row) => row.update());
  };
  return { element, update };
}

function arrowHead() {
  const shape = { viewBox: "0 0 8 8", refX: 6, refY: 4, markerWidth: 4.5, markerHeight: 4.5, orient: "auto" };
  return svg("marker", { id: "arrow", ...shape }, svg("path", { d: "M0 0L8 4L0 8z" }));
}

export function cascade(live) {
  const { stages } = live.plant;
  const roomy = Object.keys(stages).length <= MOST_ROOMY;
  const { name: kind, drop, narrowest, gap } = roomy ? ROOMY : DENSE;
  const boxes = new Map(Object.keys(stages).map((name) => [name, stageBox(live, name, roomy)]));
  const links = Object.keys(stages).flatMap((name) => stages[name].upstream.map((up) => [up, name]));
  const lines = svg("g", { class: "lines" });
  const element = h(
    `div.cascade.${kind}`,
    { role: "group", "aria-label": "The stages in flow order" },
    svg("svg", { "aria-hidden": "true" }, arrowHead(), lines),
    [...boxes.values()].map((box) => box.element),
  );
  let [cells, arrangedAt, drawn] = [null, 0, ""];

  function arrange(width) {
    cells = place(stages, Math.max(1, Math.floor((width - MARGIN + gap.x) / (narrowest + gap.x))));
    const columns = Math.max(...[...cells.values()].map((cell) => cell.column)) + 1;
    const wraps = links.some(([from, to]) => cells.get(from).column + 1 !== cells.get(to).column);
    Object.assign(element.style, {
      gridTemplateColumns: `repeat(${columns}, minmax(0, ${WIDEST}px))`,
      gap: `${gap.y}px ${gap.x}px`,
      paddingRight: `${wraps ? MARGIN : 0}px`,
    });
    for (const [name, { row, column }] of cells)
      Object.assign(boxes.get(name).element.style, { gridArea: `${row + 1} / ${column + 1}`, minHeight: "" });
  }

  function draw() {
    const width = element.offsetWidth;
    if (!width) return;
    if (width !== arrangedAt) arrange((arrangedAt = width));
    const places = new Map(
      [...boxes].map(([name, { element: box }]) => [
        name,
        {
          ...cells.get(name),
          x: box.offsetLeft,
          y: box.offsetTop,
          width: box.offsetWidth,
          height: box.offsetHeight,
        },
      ]),
    );
    // A box grows for a long reason and does not shrink again, so that the page does not jump to and fro.
    for (const [name, { height }] of places) boxes.get(name).element.style.minHeight = `${height}px`;
    const paths = links.map(([from, to]) => route(places.get(from), places.get(to), gap, drop));
    if (paths.join() !== drawn) lines.replaceChildren(...paths.map((d) => svg("path", { d })));
    drawn = paths.join();
  }

  addEventListener("resize", draw);
  const update = () => {
    boxes.forEach((box) => box.update());
    draw();
  };
  return { element, update, close: () => removeEventListener("resize", draw) };
}
