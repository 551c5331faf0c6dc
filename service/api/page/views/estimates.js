// What is said of a stage's estimates, on the overview and beside their trends.

import { duration } from "../common/clock.js";
import { digitsFor, percent, sentence } from "../common/numbers.js";

/** A stage's main estimates. The first is one that no probe shows, since that is what the stage is for. */
export function headline(live, stage) {
  const { sensors, headline: names } = live.plant.stages[stage];
  const probed = (name) =>
    Object.entries(sensors).some(([tag, { measures }]) => measures === name && !live.plant.tags[tag].lab);
  const first = names.find((name) => !probed(name));
  return first ? [first, ...names.filter((name) => name !== first)] : names;
}

export function titleOf(live, stage, name) {
  const { target, ahead } = live.plant.stages[stage];
  if (!target) return sentence(live.plant.series[`${stage}.${name}`].label || name);
  return sentence(live.plant.tags[target].label || target) + (ahead ? `, in ${duration(1000 * ahead)}` : "");
}

/** An estimate over its usual level, such as `capacity_share`. */
export const isShare = (live, stage, name) =>
  name.endsWith("_share") && Object.hasOwn(live.current.stages[stage].values, name.replace(/_share$/, ""));

/** An estimate with an interval is a countdown, such as the days until a cleaning. */
export const isDue = (live, estimate) => estimate.low != null && estimate.value === 0 && !live.old;

export const isOutside = (live, estimate) => estimate.outside > 0.5 && !live.old;

export const isHeld = (live, estimate) => estimate.informed === false && !live.old;

/** Limits in words. Either may be open. */
export const between = ([low, high]) =>
  (low == null ? `${high} or less` : high == null ? `${low} or more` : `${low} to ${high}`).replace(
    /(?<!e)-/g,
    "−",
  );

/** Why an estimate has no value, where the stage's own reason does not say. */
function absence(live, stage, name) {
  const { quality, values } = live.current.stages[stage];
  if (values[name].value != null || live.old || !["good", "uncertain"].includes(quality)) return null;
  if (isShare(live, stage, name)) return "no usual level yet";
  return "low" in values[name] && values[name].low == null ? "no trend to go by yet" : null;
}

/** The simulator's name for what an estimate should be. A forecast has none yet. */
export function truthOf(live, stage, name) {
  const { target, ahead } = live.plant.stages[stage];
  const own = `${stage}.${name}`;
  return target && !ahead && !Object.hasOwn(live.demo?.truth ?? {}, own) ? target : own;
}

/** What else an operator should know about an estimate, in a few words. */
export function remarks(live, stage, name) {
  const estimate = live.current.stages[stage].values[name];
  const digits = digitsFor(estimate.value, estimate.sd);
  const limits = live.plant.stages[stage].limits[name];
  const truth = live.demo?.truth[truthOf(live, stage, name)];
  const said = [absence(live, stage, name)];
  if (limits)
    said.push(
      `${estimate.outside >= 0.05 ? `${percent(estimate.outside)} likely outside` : "limits"} ${between(limits)}`,
    );
  if (isDue(live, estimate)) said.push("due now");
  else if (estimate.low != null)
    said.push(
      `90%: ${digits(estimate.low)} ${estimate.high == null ? "or more" : `to ${digits(estimate.high)}`}`,
    );
  if (truth != null && estimate.value != null && !live.old) said.push(`true ${digits(truth)}`);
  if (isHeld(live, estimate)) said.push("no fresh evidence");
  return said.filter(Boolean).join(" · ");
}
