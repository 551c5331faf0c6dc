// One sensor: what it reads, what is used in its place, the evidence against it, and its past.

import { Board } from "../charts/board.js";
import { indexChart, labChart, offsetChart, predictionChart, signalChart } from "../charts/catalogue.js";
import { button, h, setText, show } from "../common/dom.js";
import { sentence } from "../common/numbers.js";
import { demoControls, simulated } from "./demo.js";
import { actionList, faultList } from "./faults.js";
import { acceptAsReal, recordCalibration, setInService } from "./forms.js";
import { checkList, sampleButton, sampleList } from "./lab.js";
import { sensorState, showMark } from "./marks.js";
import { heading, linked, together } from "./parts.js";

const MAY_BE_REAL = ["bias", "drift", "noisy", "stuck", "offset", "ambiguous", "pair"];

/** An offset that a stage has found is corrected already, and only a calibration ends it. */
const mayBeReal = (fault) => MAY_BE_REAL.includes(fault.kind) && !(fault.kind === "offset" && fault.repaired);

function neighbours(live, tag) {
  const { tags, groups, stages } = live.plant;
  const { formula, calculated_from: operands, checks } = tags[tag];
  const group = Object.values(groups).flatMap((one) => (one.tags.includes(tag) ? one.tags : []));
  const others = [...new Set(group)].filter((other) => other !== tag);
  const estimating = Object.keys(stages).filter((name) => stages[name].target === tag);
  return h(
    "p.quiet.related",
    {},
    formula && h("span", {}, "Calculated as ", h("code", {}, formula)),
    linked("From", "sensor", operands),
    linked(
      "Used by",
      "stage",
      live.stagesOf(tag).filter((name) => !estimating.includes(name)),
    ),
    linked("Estimated by", "stage", estimating),
    linked(
      "Goes into",
      "sensor",
      Object.keys(tags).filter((other) => tags[other].calculated_from.includes(tag)),
    ),
    linked("Checked against", "sensor", [...others, ...live.checksOf(tag)]),
    linked("Checks", "sensor", checks ? [checks] : []),
  );
}

function summary(live, tag) {
  const { label, lab, formula } = live.plant.tags[tag];
  const [state, reason, tools] = [h("span"), h("span.reason"), h("div.tools")];
  const [checkedBy] = live.checksOf(tag);
  const buttons = (inService, doubted) => [
    doubted && button("This is real", () => acceptAsReal(live, tag)),
    button(inService ? "Take out of service" : "Put back in service", () =>
      setInService(live, tag, !inService),
    ),
    !formula && button("Record a calibration", () => recordCalibration(live, tag)),
    checkedBy && sampleButton(live, checkedBy),
  ];
  const update = () => {
    const [now, inService] = [sensorState(live, tag), live.current.tags[tag].in_service];
    const doubted = live.faults.some((fault) => fault.sensors.includes(tag) && mayBeReal(fault));
    showMark(state, now);
    setText(reason, sentence(now.reason));
    show(tools, [inService, doubted], () => (lab ? sampleButton(live, tag) : buttons(inService, doubted)));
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
  const { lab, formula, calculated_from: operands } = live.plant.tags[tag];
  if (lab) return [labChart(live, tag)];
  const has = (field) => `${tag}.${field}` in live.plant.series;
  const limit = Object.values(live.plant.stages).find((stage) => Object.hasOwn(stage.sensors, tag))?.sensors[
    tag
  ].offset_limit;
  return [
    signalChart(live, tag),
    ...(formula ? operands.map((operand) => signalChart(live, operand)) : [indexChart(live, tag)]),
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
    live.checksOf(tag).length ? checkList(live, tag) : null,
    ...(lab
      ? [sampleList(live, tag)]
      : [faultList(live, "Fault episodes", { sensor: tag }), actionList(live, tag)]),
  ];
  return together(
    parts.map((part) => part?.element),
    parts,
  );
}
