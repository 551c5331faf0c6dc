// Lab results beside what the stages expected.

import { get } from "../common/api.js";
import { button, h, panel, sensorLink, table } from "../common/dom.js";
import { NOTHING, number, plusMinus, signed, unit } from "../common/numbers.js";
import { enterSample, withdrawSample } from "./forms.js";
import { mark } from "./marks.js";
import { fetched, heading, inPanel, together } from "./parts.js";

const SURPRISE = 3; // sd between lab and estimate

function verdict(sample) {
  if (sample.withdrawn) return mark("resting", "withdrawn");
  if (sample.pending) return mark("resting", "being applied");
  if (sample.estimate == null) return mark("resting", "not compared");
  return Math.abs(sample.value - sample.estimate) > SURPRISE * sample.sd
    ? mark("advice", "unexpected")
    : mark("normal", "agrees");
}

export function sampleList(live, tag) {
  const row = (sample) => [
    live.clock.full(sample.time),
    sensorLink(sample.tag),
    h("span", { class: sample.withdrawn && "disbelieved" }, String(Number(sample.value.toPrecision(6)))),
    `${number(sample.estimate, sample.sd)} ${plusMinus(sample.estimate, sample.sd)}`,
    unit(sample.unit),
    verdict(sample),
    !sample.withdrawn && button("Withdraw", () => withdrawSample(live, sample), { class: "small" }),
  ];
  const headings = [
    "Drawn.when",
    "Tag",
    "Lab.number",
    "Expected.number",
    "Unit.quiet",
    "State.why",
    ".number",
  ];
  const list = fetched(
    live,
    () => get("samples", { tag, limit: 200 }),
    (samples) => table(headings, samples.map(row), "No lab result has been entered."),
  );
  return inPanel(list, (element) => panel("Lab results", null, element));
}

export function trackRecord(live, stage) {
  const row = ([tag, record]) => [
    sensorLink(tag),
    String(record.samples),
    signed(record.bias, record.rmse / 5),
    number(record.rmse, record.rmse / 5),
    unit(record.unit),
    record.samples ? `${Math.round(record.within_band * record.samples)} of ${record.samples}` : NOTHING,
  ];
  const headings = [
    "Lab tag",
    "Samples.number",
    "Estimate minus lab.number",
    "Typical miss.number",
    "Unit.quiet",
    "Inside the 95% band.why",
  ];
  const list = fetched(
    live,
    () => get(`stages/${encodeURIComponent(stage)}/track-record`),
    (records) => table(headings, Object.entries(records).map(row)),
  );
  return inPanel(list, (element) => panel("Track record against the lab", null, element));
}

export const sampleButton = (live, tag) =>
  button("Enter a lab sample", () => enterSample(live, tag), { class: "primary" });

export function labView(live) {
  const list = sampleList(live);
  return together([heading("Lab samples", h("div.tools", {}, sampleButton(live))), list.element], [list]);
}
