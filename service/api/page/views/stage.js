// One stage: its trends, its track record, and what would happen under other inputs.

import { Board } from "../charts/board.js";
import { estimateChart, hindsightChart, predictionChart, signalChart } from "../charts/catalogue.js";
import { send } from "../common/api.js";
import { duration } from "../common/clock.js";
import { ask, field } from "../common/dialog.js";
import { button, h } from "../common/dom.js";
import { sentence, typed, unit } from "../common/numbers.js";
import { headline, isShare } from "./estimates.js";
import { faultList } from "./faults.js";
import { sampleButton, trackRecord } from "./lab.js";
import { learnedPanels } from "./learned.js";
import { stageSummary } from "./marks.js";
import { heading, linked, together } from "./parts.js";

function whatIf(live, name, board) {
  const { inputs } = live.plant.stages[name];
  const fields = Object.entries(inputs).map(([input, tag], i) => {
    const { value, unit: its } = live.current.tags[tag];
    const placeholder = value == null ? "as now" : `as now: ${Number(value.toPrecision(4))}`;
    return field(
      `${tag}${its && ` (${unit(its)})`}`,
      h("input", { name: `input${i}`, "data-input": input, placeholder, inputmode: "decimal" }),
    );
  });
  const horizons = [30, 60, 120, 240, 720, 1440].map((n) =>
    h("option", { value: n, selected: n === 240 }, duration(n * live.clock.period)),
  );
  return ask({
    title: "What if…",
    about: "Run this stage ahead with other inputs. Nothing is changed, at the plant or here.",
    fields: [fields, field("Look ahead", h("select", { name: "steps" }, horizons))],
    verb: "Show",
    submit: async (given) => {
      const changed = Object.keys(inputs)
        .map((input, i) => [input, given[`input${i}`]])
        .filter(([, text]) => text.trim());
      const body = {
        inputs: Object.fromEntries(changed.map(([input, text]) => [input, typed(text)])),
        steps: Number(given.steps),
      };
      const forecast = await send("POST", `stages/${encodeURIComponent(name)}/forecast`, body);
      board.showForecast(
        forecast,
        changed.map(([input, text]) => `${inputs[input]} = ${text}`).join(", ") || "nothing changes",
      );
    },
  });
}

function inputCharts(live, name) {
  return [...new Set(Object.values(live.plant.stages[name].inputs))].map((tag) =>
    signalChart(live, tag, "Input"),
  );
}

function modelSections(live, name) {
  const first = headline(live, name);
  const others = Object.keys(live.current.stages[name].values).filter(
    (estimate) => !first.includes(estimate),
  );
  const probes = Object.keys(live.plant.stages[name].sensors).filter((tag) => !live.plant.tags[tag].lab);
  return [
    { charts: first.map((estimate) => estimateChart(live, name, estimate)) },
    {
      title: "Sensors and inputs",
      charts: [...probes.map((tag) => predictionChart(live, tag)), ...inputCharts(live, name)],
    },
    { title: "Further estimates", charts: others.map((estimate) => estimateChart(live, name, estimate)) },
  ];
}

function learnedSections(live, name, panels) {
  const { ahead, sources } = live.plant.stages[name];
  const results = sources
    .filter((source) => !Object.hasOwn(live.plant.tags, source))
    .map((source) => estimateChart(live, ...source.split(".")));
  const charts = [estimateChart(live, name, "estimate"), ...(ahead ? [hindsightChart(live, name)] : [])];
  return [
    { charts, large: true, below: panels.element },
    { title: "Inputs", charts: [...inputCharts(live, name), ...results] },
  ];
}

function related(live, name) {
  const { stages } = live.plant;
  const { upstream, target, model, filter } = stages[name];
  const fed = Object.keys(stages).filter((other) => stages[other].upstream.includes(name));
  return h(
    "p.quiet.related",
    {},
    linked("Fed by", "stage", upstream),
    linked("Feeds", "stage", fed),
    target
      ? linked("Learned from history, to estimate", "sensor", [target])
      : h("span", {}, `Model ${model}, filter ${filter}`),
  );
}

export function stageView(live, name) {
  const stage = live.plant.stages[name];
  const lab = Object.keys(stage.sensors).find((tag) => live.plant.tags[tag].lab);
  const panels = stage.target ? learnedPanels(live, name) : null;
  const sections = panels ? learnedSections(live, name, panels) : modelSections(live, name);
  const board = new Board(
    live,
    name,
    sections.filter((section) => section.charts.length),
  );
  const { marks, reasons, update } = stageSummary(live, name);
  const tools = h(
    "div.tools",
    {},
    !stage.ahead && button("What if…", () => whatIf(live, name, board)),
    lab && sampleButton(live, lab),
  );
  const title = heading(
    sentence(stage.label),
    stage.label !== name && h("span.name", {}, name),
    marks,
    reasons,
    tools,
  );
  const watches = stage.headline.some((estimate) => isShare(live, name, estimate));
  const parts = [
    { element: h("div", {}, title, related(live, name)), update },
    board,
    lab && trackRecord(live, name),
    watches ? faultList(live, "Process alarms", { group: name }) : null,
  ];
  return together(
    parts.map((part) => part?.element),
    [...parts, panels],
  );
}
