// Lab results beside what the stages expected.

import { get } from "../common/api.js";
import { ago } from "../common/clock.js";
import { button, h, panel, sensorLink, table } from "../common/dom.js";
import { NOTHING, number, plusMinus, signed, unit } from "../common/numbers.js";
import { enterSample, withdrawSample } from "./forms.js";
import { mark } from "./marks.js";
import { fetched, heading, inPanel, together } from "./parts.js";

const SURPRISE = 3; // sd between lab and estimate

/** A result as the lab gave it, without the noise of a 32-bit float. */
const asGiven = (value) => String(Number(value.toPrecision(6))).replace(/^-/, "−");

/** A lab tag's newest result as {value, age, words}, all text; or null before the first. */
export function lastResult(live, tag) {
  const last = live.current.tags[tag].last_result;
  if (!last) return null;
  const age = ago(live.now - Date.parse(last.time));
  const value = Math.abs(last.value) < 1000 ? Number(last.value.toPrecision(4)) : Math.round(last.value);
  return { value: asGiven(value), age, words: `Drawn ${age}, ${live.clock.full(last.time)}` };
}

const CHECKS = { agrees: "normal", "reads high": "advice", "reads low": "advice", "no reading": "resting" };

/** Given `probe`, a grab sample's verdict names the sensor that it is about. */
function verdict(sample, probe) {
  if (sample.withdrawn) return mark("resting", "withdrawn");
  if (sample.pending) return mark("resting", "being applied");
  if (sample.check)
    return mark(CHECKS[sample.check.verdict], `${probe ?? ""} ${sample.check.verdict}`.trim());
  if (sample.estimate == null) return mark("resting", "not compared");
  return Math.abs(sample.value - sample.estimate) > SURPRISE * sample.sd
    ? mark("advice", "unexpected")
    : mark("normal", "agrees");
}

export function sampleList(live, tag) {
  const row = (sample) => [
    live.clock.full(sample.time),
    sensorLink(sample.tag),
    h("span", { class: sample.withdrawn && "disbelieved" }, asGiven(sample.value)),
    `${number(sample.estimate, sample.sd)} ${plusMinus(sample.estimate, sample.sd)}`,
    unit(sample.unit),
    verdict(sample, live.plant.tags[sample.tag]?.checks),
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

/** A probe's record against the grab samples that check it. */
export function checkList(live, probe) {
  const { unit: its } = live.plant.tags[probe];
  const row = ({ check, ...sample }) => [
    live.clock.full(sample.time),
    sensorLink(sample.tag),
    `${asGiven(sample.value)} ${unit(sample.unit)}`,
    check?.offset == null
      ? NOTHING
      : `${signed(check.offset, check.sd)} ${plusMinus(check.offset, check.sd)} ${unit(its)}`,
    verdict({ ...sample, check, estimate: null }),
  ];
  const load = async () =>
    (await Promise.all(live.checksOf(probe).map((tag) => get("samples", { tag, limit: 50 }))))
      .flat()
      .filter((sample) => !sample.withdrawn)
      .sort((a, b) => Date.parse(b.time) - Date.parse(a.time));
  const headings = ["Drawn.when", "Tag", "Lab.number", "Sensor minus lab.number", "Verdict.why"];
  const list = fetched(live, load, (samples) =>
    table(headings, samples.map(row), "No grab sample has been entered."),
  );
  return inPanel(list, (element) => panel("Checks against the lab", null, element));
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
