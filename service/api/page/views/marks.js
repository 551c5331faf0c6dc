// How a state is shown: always a word and a shape, and a colour only if it is abnormal.

import { h, setText, show, svg } from "../common/dom.js";
import { sentence } from "../common/numbers.js";

const SHAPES = {
  normal: "M7 4a3 3 0 1 0 0 6a3 3 0 1 0 0-6z",
  resting: "M2.5 6h9v2h-9z",
  advice: "M7 1l6 6-6 6-6-6zM7 4.2L4.2 7 7 9.8 9.8 7z",
  caution: "M7 .8L13.8 13H.2zM6.2 5v4h1.6V5zM6.2 10v1.6h1.6V10z",
  alarm: "M1 1h12v12H1zM6 3v5h2V3zM6 9.3v2h2v-2z",
};
const LEVELS = {
  good: "normal",
  ok: "normal",
  idle: "resting",
  uncertain: "caution",
  suspect: "caution",
  rebuilt: "caution",
  missing: "caution",
  bad: "alarm",
  faulty: "alarm",
};

export function mark(level, word) {
  const shape = svg(
    "svg",
    { viewBox: "0 0 14 14", "aria-hidden": "true" },
    svg("path", { d: SHAPES[level] }),
  );
  return h(`span.mark.${level}`, {}, shape, word);
}

export function showMark(element, { level, word }) {
  show(element, [level, word], () => mark(level, word));
}

// While values are old, the banner gives the one reason, in place of the same alarm on every line.
const unknown = (live) => ({ level: "resting", word: live.current.time ? "old" : "no data", reason: "" });

export function stageState(live, name) {
  const { quality, reason } = live.current.stages[name];
  return live.old ? unknown(live) : { level: LEVELS[quality], word: quality, reason };
}

/** The open episodes of the process that a stage watches, such as a loss of nitrifiers. */
export const stageAlarms = (live, name) =>
  live.old ? [] : live.faults.filter((fault) => !fault.sensors.length && fault.group === name);

/** A stage's quality, which is that of its estimates; then what it asks for, and what it has found. */
export function stageStates(live, name) {
  const quality = stageState(live, name);
  const { indicators, values } = live.current.stages[name];
  const word = values.estimate?.value == null ? "train" : "train again";
  const said = quality.reason.includes("softgauge train");
  const training = { level: "advice", word, reason: said ? "" : "it needs training: run `softgauge train`" };
  return [
    quality,
    ...(indicators.stale === 1 && !live.old ? [training] : []),
    ...stageAlarms(live, name).map((fault) => ({
      level: levelOf(fault),
      word: fault.kind,
      reason: fault.message,
    })),
  ];
}

/** A stage's marks, and their reasons or else `otherwise`. `update` gives the level of the whole. */
export function stageSummary(live, name, otherwise = "") {
  const [marks, reasons] = [h("span.marks"), h("span.reason")];
  const update = () => {
    const states = stageStates(live, name);
    const words = states.map(({ level, word }) => [level, word]);
    show(marks, words, () => words.map((pair) => mark(...pair)));
    const said = states.map((state) => sentence(state.reason)).filter(Boolean);
    setText(reasons, said.join(". ") || otherwise);
    return (states.find(isAbnormal) ?? states[0]).level;
  };
  return { marks, reasons, update };
}

export function sensorState(live, tag) {
  if (live.old) return unknown(live);
  const { status, reason, in_service } = live.current.tags[tag];
  const { lab, sampled } = live.plant.tags[tag];
  if (!in_service) return { level: "advice", word: "out of service", reason };
  if (status === "missing" && (lab || sampled) && !reason)
    return { level: "resting", word: lab ? "lab" : "sampled", reason };
  const fault = status === "ok" && live.faults.find((episode) => episode.sensors.includes(tag));
  if (fault)
    return {
      level: levelOf(fault),
      word: fault.kind === "offset" ? "calibrate" : "check",
      reason: reason || fault.message,
    };
  return { level: LEVELS[status], word: status, reason };
}

export const levelOf = (fault) => (fault.alarm ? "caution" : "advice");

export const isAbnormal = ({ level }) => level !== "normal" && level !== "resting";
