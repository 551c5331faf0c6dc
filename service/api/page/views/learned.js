// What a learned stage says of itself: how well it has done lately, and which inputs move it now.

import { h, panel, setText, show, viewOf } from "../common/dom.js";
import { NOTHING, digitsFor, number, unit } from "../common/numbers.js";
import { lastResult } from "./lab.js";

const EFFECT = "effect.";

const unitOf = (live, stage) => unit(live.plant.series[`${stage}.estimate`].unit);

function facts(list, terms, values) {
  const details = terms.map(() => h("dd.reading"));
  list.append(...terms.flatMap((term, i) => [h("dt", {}, term), details[i]]));
  return { element: list, update: () => values().forEach((text, i) => setText(details[i], text)) };
}

/** The newest reading of its target, and its errors over the latest results. */
export function recentRecord(live, stage) {
  const { target, ahead } = live.plant.stages[stage];
  const { lab, sampled, sd } = live.plant.tags[target];
  const amount = (value, spread) =>
    value == null ? NOTHING : `${number(value, spread)} ${unitOf(live, stage)}`.trim();
  const terms = [
    lab ? "Last lab result" : "Sensor reads now",
    "Typical miss",
    `Miss if the ${lab || (sampled && !ahead) ? "last result" : "reading"} were held`,
    "Inside the 95% band",
  ];
  return facts(h("dl.facts"), terms, () => {
    const { rmse, held_rmse: held, coverage } = live.current.stages[stage].indicators;
    const last = lab && lastResult(live, target);
    return [
      last
        ? `${last.value} ${unitOf(live, stage)}, ${last.age}`
        : amount(lab ? null : live.current.tags[target].raw, sd),
      amount(rmse, rmse / 5),
      amount(held, held / 5),
      coverage == null ? NOTHING : `${Math.round(100 * coverage)}%`,
    ];
  });
}

function effectRow(live, source) {
  const isTag = Object.hasOwn(live.plant.tags, source);
  const href = isTag ? viewOf("sensor", source) : viewOf("stage", source.split(".")[0]);
  const label = (isTag ? live.plant.tags[source] : live.plant.series[source])?.label;
  const [bar, amount] = [h("i"), h("td.number.reading")];
  const element = h(
    "tr",
    { "data-input": source },
    h("td", {}, h("a.name", { href }, source), " ", h("span.quiet", {}, label)),
    h("td.push", {}, h("span", { "aria-hidden": "true" }, bar)),
    amount,
  );
  return { source, element, bar, amount };
}

/** Each input's part in the estimate, as a signed bar, largest first. */
function effects(live, stage) {
  const rows = Object.keys(live.current.stages[stage].indicators)
    .filter((field) => field.startsWith(EFFECT))
    .map((field) => effectRow(live, field.slice(EFFECT.length)));
  const body = h("tbody");
  const head = h(
    "tr",
    {},
    h("th", {}, "Input"),
    h("th.push", {}, "Lowers it | Raises it"),
    h("th.number", {}, unitOf(live, stage)),
  );
  const update = () => {
    const effectOf = (row) => live.current.stages[stage].indicators[EFFECT + row.source];
    const largest = Math.max(...rows.map((row) => Math.abs(effectOf(row))));
    const digits = digitsFor(largest, largest / 10);
    for (const row of rows) {
      const share = effectOf(row) / largest || 0;
      setText(row.amount, (share > 0 ? "+" : "") + digits(effectOf(row)));
      row.bar.style.width = `${50 * Math.abs(share)}%`;
      row.bar.style.marginLeft = `${50 + 50 * Math.min(share, 0)}%`;
    }
    const ranked = [...rows].sort((a, b) => Math.abs(effectOf(b)) - Math.abs(effectOf(a)));
    show(
      body,
      ranked.map((row) => row.source),
      () => ranked.map((row) => row.element),
    );
  };
  return { element: h("div.scroll.effects", {}, h("table", {}, h("thead", {}, head), body)), update };
}

export function learnedPanels(live, stage) {
  const [record, moves] = [recentRecord(live, stage), effects(live, stage)];
  const note = (text) => h("p.quiet.note", {}, text);
  const meaning = live.plant.stages[stage].ahead
    ? "Each input's part in the change that is forecast."
    : "How far each input takes the estimate from its usual level.";
  const element = h(
    "div.pair",
    {},
    panel(
      "What moves it now",
      null,
      moves.element,
      note(`${meaning} They went together in training, and need not be causes.`),
    ),
    panel(
      "Track record, lately",
      null,
      record.element,
      note("Each result is compared with the estimate made before it was known."),
    ),
  );
  return { element, update: () => [record, moves].forEach((part) => part.update()) };
}
