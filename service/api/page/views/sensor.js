// One sensor: what it reads, what is used in its place, the evidence against it, and its past.

import { Board } from "../charts/board.js";
import { indexChart, labChart, offsetChart, predictionChart, signalChart } from "../charts/catalogue.js";
import { button, h, setText, show, viewOf } from "../common/dom.js";
import { sentence } from "../common/numbers.js";
import { demoControls, simulated } from "./demo.js";
import { actionList, faultList } from "./faults.js";
import { recordCalibration, setInService } from "./forms.js";
import { sampleButton, sampleList } from "./lab.js";
import { sensorState, showMark } from "./marks.js";
import { heading, together } from "./parts.js";

function neighbours(live, tag) {
  const stages = live.stagesOf(tag).map((name) => [" ", h("a.name", { href: viewOf("stage", name) }, name)]);
  const group = Object.values(live.plant.groups)
    .filter(({ tags }) => tags.includes(tag))
    .flatMap(({ tags }) => tags);
  const others = [...new Set(group)].filter((other) => other !== tag);
  const links = others.map((other) => [" ", h("a.name", { href: viewOf("sensor", other) }, other)]);
  return h(
    "p.quiet.related",
    {},
    stages.length > 0 && h("span", {}, "Used by", stages),
    links.length > 0 && h("span", {}, "Checked against", links),
  );
}

function summary(live, tag) {
  const { label, lab } = live.plant.tags[tag];
  const [state, reason, tools] = [h("span"), h("span.reason"), h("div.tools")];
  const buttons = (inService) => [
    button(inService ? "Take out of service" : "Put back in service", () =>
      setInService(live, tag, !inService),
    ),
    button("Record a calibration", () => recordCalibration(live, tag)),
  ];
  const update = () => {
    const [now, inService] = [sensorState(live, tag), live.current.tags[tag].in_service];
    showMark(state, now);
    setText(reason, sentence(now.reason));
    show(tools, inService, () => (lab ? sampleButton(live, tag) : buttons(inService)));
  };
  return {
    element: h(
      "div",
      {},
      heading(tag, label && h("span.quiet", {}, label), state, reason, tools),
      neighbours(live, tag),
    ),
    update,
  };
}

function charts(live, tag) {
  if (live.plant.tags[tag].lab) return [labChart(live, tag)];
  const has = (field) => `${tag}.${field}` in live.plant.series;
  const limit = Object.values(live.plant.stages).find((stage) => Object.hasOwn(stage.sensors, tag))?.sensors[
    tag
  ].offset_limit;
  return [
    signalChart(live, tag),
    indexChart(live, tag),
    has("predicted") && predictionChart(live, tag),
    has("offset") && limit != null && offsetChart(live, tag, limit),
  ].filter(Boolean);
}

export function sensorView(live, tag) {
  const { lab } = live.plant.tags[tag];
  const parts = [
    summary(live, tag),
    simulated(live).includes(tag) ? demoControls(live, () => tag) : null,
    new Board(live, tag, [{ charts: charts(live, tag), large: true }]),
    ...(lab
      ? [sampleList(live, tag)]
      : [faultList(live, "Fault episodes", { sensor: tag }), actionList(live, tag)]),
  ];
  return together(
    parts.map((part) => part?.element),
    parts,
  );
}
