// What each kind of chart shows. A chart is {title, name, unit, series, now(), load(span, forecast)};
// `load` gives its layers, limits and shaded stretches, which trend.js draws.

import { get } from "../common/api.js";
import { viewOf } from "../common/dom.js";
import { number, plusMinus, sentence } from "../common/numbers.js";
import { remarks } from "../views/cascade.js";
import { banded, history, range, samples, timed, truth } from "./data.js";

/** Stretches in which a stage was not good. */
function doubts(points, period) {
  const found = [];
  points.forEach(({ time, quality }, i) => {
    if (quality === "good") return;
    if (points[i - 1]?.quality !== quality) found.push({ kind: quality, start: time - period / 2 });
    found.at(-1).end = time + period / 2;
  });
  return found;
}

async function episodes(live, tag, span) {
  const faults = await get("faults", { sensor: tag, ...range(span) });
  return faults.map((f) => ({
    kind: f.alarm ? "fault" : "advice",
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

export function estimateChart(live, stage, name) {
  const series = `${stage}.${name}`;
  const { label, unit } = live.plant.series[series];
  const hasInterval = `${series}.low` in live.plant.series;
  const now = () => {
    const { value, sd } = live.current.stages[stage].values[name];
    return [number(value, sd), plusMinus(value, sd), remarks(live, stage, name)];
  };
  const load = async (span, forecast) => {
    const [points, truths, lab] = await Promise.all([
      hasInterval ? withInterval(series, span) : history(series, span).then(banded),
      truth(live, series, span),
      labPoints(live, stage, name, span),
    ]);
    const ahead = banded(timed(forecast?.series[series]?.points ?? []));
    return {
      layers: [
        { style: "estimate", label: `Estimate, ${hasInterval ? 90 : 95}% band`, points },
        { style: "forecast", label: "What if", points: ahead },
        { style: "truth", label: "True", points: truths },
        { style: "lab", label: "Lab", points: lab },
      ],
      limits: live.plant.stages[stage].limits[name],
      stretches: doubts(points, live.clock.period),
    };
  };
  return {
    title: sentence(label || name),
    name,
    unit,
    series: hasInterval ? [series, `${series}.low`, `${series}.high`] : [series],
    now,
    load,
  };
}

function tagChart(live, tag, title, fields, rest) {
  const series = fields.map((field) => `${tag}.${field}`);
  const now = () => [number(live.current.tags[tag].value, live.plant.tags[tag].sd)];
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

export function signalChart(live, tag, title = "Read and in use") {
  const { sampled, lab, label } = live.plant.tags[tag];
  const load = async (span) => {
    const [raw, used, truths, stretches] = await Promise.all([
      history(`${tag}.raw`, span),
      history(`${tag}.value`, span),
      truth(live, tag, span),
      episodes(live, tag, span),
    ]);
    const layers = [
      { style: sampled || lab ? "dots" : "raw", label: "Reads", points: raw },
      {
        style: "doubted",
        label: "Reads while in doubt",
        points: raw.map((p) => (p.quality === "good" ? { ...p, value: null } : p)),
      },
      { style: sampled || lab ? "lab" : "used", label: "In use", points: used },
      { style: "truth", label: "True", points: truths },
    ];
    return { layers, stretches };
  };
  return tagChart(live, tag, sentence(label) || title, ["raw", "value", "fault"], { load });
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
    const [points, stretches] = await Promise.all([history(`${tag}.index`, span), episodes(live, tag, span)]);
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
  return tagChart(live, tag, "Lab results", modelled ? ["raw", "predicted"] : ["raw"], {
    load,
    now: () => [],
  });
}
