// What each kind of chart shows. A chart is {title, name, unit, series, now(), load(span, forecast)};
// `load` gives its layers, limits and shaded stretches, which trend.js draws.

import { get } from "../common/api.js";
import { duration } from "../common/clock.js";
import { viewOf } from "../common/dom.js";
import { number, plusMinus, sentence } from "../common/numbers.js";
import { isShare, remarks, titleOf, truthOf } from "../views/estimates.js";
import { lastResult } from "../views/lab.js";
import { banded, history, range, samples, timed, truth } from "./data.js";

/** Stretches of neighbouring points of one kind. `kindOf` gives null for those that need no mark. */
function stretchesOf(points, period, kindOf) {
  const found = [];
  points.forEach((point, i) => {
    const kind = kindOf(point);
    if (!kind) return;
    if (!i || kindOf(points[i - 1]) !== kind) found.push({ kind, start: point.time - period / 2 });
    found.at(-1).end = point.time + period / 2;
  });
  return found;
}

const doubts = (live, points) =>
  stretchesOf(points, live.clock.period, ({ quality }) => (quality === "good" ? null : quality));

/** Where the data said nothing of a parameter. */
async function uninformed(live, series, span) {
  if (!(`${series}.informed` in live.plant.series)) return [];
  const points = await history(`${series}.informed`, span);
  return stretchesOf(points, live.clock.period, ({ value }) => (value === 0 ? "held" : null));
}

/** `whose` is {sensor} or {group}. */
async function episodes(live, whose, span) {
  const faults = await get("faults", { ...whose, checks: false, ...range(span) });
  return faults.map((f) => ({
    kind: !f.alarm ? "advice" : whose.group ? "process" : "fault",
    start: Date.parse(f.start),
    end: f.end ? Date.parse(f.end) : live.now,
  }));
}

/** An estimate between its own `.low` and `.high`. Thinning may keep other rows of each, so the nearest is taken. */
async function withInterval(series, span) {
  const [points, ...edges] = await Promise.all(
    ["", ".low", ".high"].map((end) => history(series + end, span)),
  );
  const near = (edge, time) => (edge.find((point) => point.time >= time) ?? edge.at(-1))?.value;
  return points.map((point) => ({
    ...point,
    low: near(edges[0], point.time) ?? point.value,
    high: near(edges[1], point.time) ?? Infinity,
  }));
}

async function labPoints(live, stage, name, span) {
  const tags = Object.entries(live.plant.stages[stage].sensors).filter(
    ([tag, s]) => s.measures === name && live.plant.tags[tag].lab,
  );
  const converted = async ([tag, { gain, shift }]) =>
    (await samples(tag, span)).map(({ time, value }) => ({ time, value: gain * value + shift }));
  return (await Promise.all(tags.map(converted))).flat();
}

/** What a learned stage's target read, as a layer. */
async function targetLayer(live, tag, span) {
  const { lab, sampled } = live.plant.tags[tag];
  if (lab) return { style: "lab", label: "Lab", points: await samples(tag, span) };
  return { style: sampled ? "dots" : "raw", label: "Measured", points: await history(`${tag}.raw`, span) };
}

export function estimateChart(live, stage, name) {
  const series = `${stage}.${name}`;
  const { target, ahead, limits } = live.plant.stages[stage];
  const hasInterval = `${series}.low` in live.plant.series;
  const now = () => {
    const { value, sd } = live.current.stages[stage].values[name];
    return [number(value, sd), plusMinus(value, sd), remarks(live, stage, name)];
  };
  const against = async (span) => {
    if (target) return ahead ? [] : [await targetLayer(live, target, span)];
    return [{ style: "lab", label: "Lab", points: await labPoints(live, stage, name, span) }];
  };
  const load = async (span, forecast) => {
    const [points, truths, measured, held, alarms] = await Promise.all([
      hasInterval ? withInterval(series, span) : history(series, span).then(banded),
      truth(live, truthOf(live, stage, name), span),
      against(span),
      uninformed(live, series, span),
      isShare(live, stage, name) ? episodes(live, { group: stage }, span) : [],
    ]);
    const whatIf = banded(timed(forecast?.series[series]?.points ?? []));
    return {
      layers: [
        ...measured.filter(({ style }) => style !== "lab"),
        {
          style: "estimate",
          label: `${ahead ? "Forecast" : "Estimate"}, ${hasInterval ? 90 : 95}% band`,
          points,
        },
        { style: "forecast", label: "What if", points: whatIf },
        { style: "truth", label: "True", points: truths },
        ...measured.filter(({ style }) => style === "lab"),
      ],
      limits: limits[name],
      stretches: [...held, ...doubts(live, points), ...alarms],
    };
  };
  const more = hasInterval ? [`${series}.low`, `${series}.high`] : target ? [`${target}.raw`] : [];
  return {
    title: titleOf(live, stage, name),
    name,
    unit: live.plant.series[series].unit,
    series: [series, ...more],
    now,
    load,
  };
}

/** A learned stage's forecasts, each at the time that it was for, against what then came. */
export function hindsightChart(live, stage) {
  const { target, ahead } = live.plant.stages[stage];
  const series = `${stage}.expected`;
  const load = async (span) => {
    const [measured, points] = await Promise.all([targetLayer(live, target, span), history(series, span)]);
    const label = `Forecast ${duration(1000 * ahead)} before, 95% band`;
    return { layers: [measured, { style: "estimate", label, points: banded(points) }] };
  };
  return {
    ...tagChart(live, target, "Forecast and outcome", [], { load }),
    series: [series, `${target}.raw`],
  };
}

function tagChart(live, tag, title, fields, rest) {
  const series = fields.map((field) => `${tag}.${field}`);
  const now = () => {
    const { value, sd } = live.current.tags[tag];
    return [number(value, sd || live.plant.tags[tag].sd), plusMinus(value, sd)];
  };
  return {
    title,
    name: tag,
    href: viewOf("sensor", tag),
    unit: live.plant.tags[tag].unit,
    series,
    now,
    ...rest,
  };
}

/** The grab samples that check a probe. Those in another unit are only in its record. */
async function grabSamples(live, tag, span) {
  const { tags } = live.plant;
  const labs = live.checksOf(tag).filter((lab) => !tags[lab].unit || tags[lab].unit === tags[tag].unit);
  return (await Promise.all(labs.map((lab) => samples(lab, span)))).flat();
}

export function signalChart(live, tag, title) {
  const { sampled, lab, label, formula } = live.plant.tags[tag];
  const load = async (span) => {
    const [raw, used, truths, grabbed, stretches] = await Promise.all([
      history(`${tag}.raw`, span),
      history(`${tag}.value`, span),
      truth(live, tag, span),
      grabSamples(live, tag, span),
      episodes(live, { sensor: tag }, span),
    ]);
    const only = (points, kept) => points.map((p) => (kept(p) ? p : { ...p, value: null }));
    const layers = [
      { style: sampled || lab ? "dots" : "raw", label: formula ? "From raw readings" : "Reads", points: raw },
      { style: "doubted", label: "Reads while in doubt", points: only(raw, (p) => p.quality !== "good") },
      { style: sampled || lab ? "lab" : "used", label: "In use", points: used },
      {
        style: "estimate",
        label: `${formula ? "Calculated" : "Stand-in"}, 95% band`,
        points: banded(only(used, (p) => p.sd > 0)),
      },
      { style: "truth", label: "True", points: truths },
      { style: "lab", label: "Grab sample", points: grabbed },
    ];
    return { layers, stretches };
  };
  const fallback = title ?? (formula ? "Calculated" : "Read and in use");
  return tagChart(live, tag, sentence(label) || fallback, ["raw", "value", "fault"], { load });
}

export function predictionChart(live, tag) {
  const load = async (span) => {
    const [measured, predicted] = await Promise.all([
      history(`${tag}.raw`, span),
      history(`${tag}.predicted`, span),
    ]);
    const layers = [
      { style: "dots", label: "Measured", points: measured },
      { style: "estimate", label: "Predicted, 95% band", points: banded(predicted) },
    ];
    return { layers };
  };
  const now = () => [number(live.current.tags[tag].raw, live.plant.tags[tag].sd)];
  return tagChart(live, tag, "Measured and predicted", ["raw", "predicted"], { load, now });
}

export function indexChart(live, tag) {
  const load = async (span) => {
    const [points, stretches] = await Promise.all([
      history(`${tag}.index`, span),
      episodes(live, { sensor: tag }, span),
    ]);
    return {
      layers: [{ style: "used", label: "Evidence against the sensor", points }],
      limits: [1],
      stretches,
      fromZero: true,
    };
  };
  return tagChart(live, tag, "Fault index", ["index"], {
    load,
    unit: "",
    now: () => [number(live.current.tags[tag].index, 0.05)],
  });
}

export function offsetChart(live, tag, limit) {
  const load = async (span) => ({
    layers: [
      {
        style: "estimate",
        label: "Reads too high by, 95% band",
        points: banded(await history(`${tag}.offset`, span)),
      },
    ],
    limits: [-limit, limit],
  });
  const now = () => {
    const { value, sd } = live.current.tags[tag].offset;
    return [number(value, sd), plusMinus(value, sd)];
  };
  return tagChart(live, tag, "Offset", ["offset"], { load, now });
}

export function labChart(live, tag) {
  const modelled = `${tag}.predicted` in live.plant.series;
  const load = async (span) => {
    const [lab, predicted] = await Promise.all([
      samples(tag, span),
      modelled ? history(`${tag}.predicted`, span) : [],
    ]);
    const layers = [
      { style: "estimate", label: "Expected, 95% band", points: banded(predicted) },
      { style: "lab", label: "Lab", points: lab },
    ];
    return { layers };
  };
  const now = () => {
    const last = lastResult(live, tag);
    return last ? [last.value, "", last.words] : [];
  };
  return tagChart(live, tag, "Lab results", modelled ? ["raw", "predicted"] : ["raw"], { load, now });
}
