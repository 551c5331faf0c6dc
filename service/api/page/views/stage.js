// One stage: its trends, its track record, and what would happen under other inputs.

import { Board } from "../charts/board.js";
import { estimateChart, predictionChart, signalChart } from "../charts/catalogue.js";
import { send } from "../common/api.js";
import { duration } from "../common/clock.js";
import { ask, field } from "../common/dialog.js";
import { button, h, setText, viewOf } from "../common/dom.js";
import { sentence, typed, unit } from "../common/numbers.js";
import { sampleButton, trackRecord } from "./lab.js";
import { showMark, stageState } from "./marks.js";
import { heading, together } from "./parts.js";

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

function sections(live, name) {
  const stage = live.plant.stages[name];
  const others = Object.keys(live.current.stages[name].values).filter(
    (estimate) => !stage.headline.includes(estimate),
  );
  const probes = Object.keys(stage.sensors).filter((tag) => !live.plant.tags[tag].lab);
  const main = [
    ...stage.headline.map((estimate) => estimateChart(live, name, estimate)),
    ...probes.map((tag) => predictionChart(live, tag)),
    ...[...new Set(Object.values(stage.inputs))].map((tag) => signalChart(live, tag, "Input")),
  ];
  return [
    { charts: main },
    { title: "Further estimates", charts: others.map((estimate) => estimateChart(live, name, estimate)) },
  ].filter((section) => section.charts.length);
}

function related(live, name) {
  const { stages } = live.plant;
  const links = (text, names) =>
    names.length > 0 &&
    h(
      "span",
      {},
      text,
      names.map((n) => [" ", h("a.name", { href: viewOf("stage", n) }, n)]),
    );
  const fed = Object.keys(stages).filter((other) => stages[other].upstream.includes(name));
  const method = h("span", {}, `Model ${stages[name].model}, filter ${stages[name].filter}`);
  return h("p.quiet.related", {}, links("Fed by", stages[name].upstream), links("Feeds", fed), method);
}

export function stageView(live, name) {
  const stage = live.plant.stages[name];
  const lab = Object.keys(stage.sensors).find((tag) => live.plant.tags[tag].lab);
  const board = new Board(live, name, sections(live, name));
  const [state, reason] = [h("span"), h("span.reason")];
  const tools = h(
    "div.tools",
    {},
    button("What if…", () => whatIf(live, name, board)),
    lab && sampleButton(live, lab),
  );
  const summary = {
    element: h(
      "div",
      {},
      heading(sentence(stage.label), h("span.name", {}, name), state, reason, tools),
      related(live, name),
    ),
    update() {
      const now = stageState(live, name);
      showMark(state, now);
      setText(reason, sentence(now.reason));
    },
  };
  const parts = [summary, board, lab && trackRecord(live, name)];
  return together(
    parts.map((part) => part?.element),
    parts,
  );
}
