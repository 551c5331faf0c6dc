// What is abnormal now, worst first; or a calm word if nothing is. It keeps room for two lines, so that
// the page below does not move under the pointer when an alarm comes or goes.

import { button, h, setText, show, viewOf } from "../common/dom.js";
import { percent, sentence } from "../common/numbers.js";
import { between, isDue, isOutside, titleOf } from "./estimates.js";
import { isAbnormal, levelOf, mark, sensorState, stageState, stageStates } from "./marks.js";

const ORDER = ["alarm", "caution", "advice"];
const LINES = 2;

function* ofStage(live, name) {
  const href = viewOf("stage", name);
  for (const [estimate, now] of Object.entries(live.current.stages[name].values)) {
    const [series, label] = [`${name}.${estimate}`, titleOf(live, name, estimate)];
    if (isDue(live, now))
      yield { level: "advice", word: "due", name: series, reason: `${label}: none left`, href };
    if (!isOutside(live, now)) continue;
    const limits = between(live.plant.stages[name].limits[estimate]);
    const reason = `${label} is ${percent(now.outside)} likely to be outside ${limits}`;
    yield { level: "caution", word: "off limits", name: series, reason, href };
  }
  for (const state of stageStates(live, name)) if (state.reason) yield { ...state, name, href };
}

/** Among equals: what is wrong with the process, then with a sensor, then what follows from that. */
function findings(live) {
  const { stages, tags } = live.plant;
  const ofStages = Object.keys(stages).flatMap((name) => [...ofStage(live, name)]);
  const isQuality = ({ word }) => word === "uncertain" || word === "bad";
  const ofTags = (calculated) =>
    Object.keys(tags)
      .filter((name) => Boolean(tags[name].formula) === calculated)
      .map((name) => ({ ...sensorState(live, name), name, href: viewOf("sensor", name) }));
  const ofGroups = live.faults
    .filter((fault) => !fault.sensors.length && !Object.hasOwn(stages, fault.group))
    .map((f) => ({ level: levelOf(f), word: f.kind, name: f.group, reason: f.message, href: "#/faults" }));
  return [
    ...ofStages.filter((finding) => !isQuality(finding)),
    ...ofTags(false),
    ...ofGroups,
    ...ofStages.filter(isQuality),
    ...ofTags(true),
    ...live.status.warnings.map((text) => ({
      level: "advice",
      word: "service",
      reason: live.clock.inText(text),
    })),
  ];
}

function line({ level, word, name, reason, href }) {
  return h(
    "li",
    {},
    mark(level, word),
    name && h("a.name", { href }, name),
    h("span.words", {}, sentence(reason)),
  );
}

function tally(noun, states) {
  const words = states.map((state) => state.word);
  const each = [...new Set(words)].map((word) => `${words.filter((other) => other === word).length} ${word}`);
  return words.length ? `${noun}: ${each.join(", ")}.` : "";
}

function calm(live) {
  if (live.old)
    return ["resting", "unknown", "Nothing can be said about the plant until current data arrive."];
  const stages = Object.keys(live.plant.stages).map((name) => stageState(live, name));
  const sensors = Object.keys(live.plant.tags).map((tag) => sensorState(live, tag));
  return [
    "normal",
    "normal",
    `Nothing needs attention. ${tally("Stages", stages)} ${tally("Sensors", sensors)}`,
  ];
}

export function attention(live) {
  const list = h("ul");
  const more = button("", () => (element.classList.toggle("unfolded"), update()), { class: "small" });
  const element = h("section.panel.attention", { "aria-label": "Needs attention" }, list, more);
  function update() {
    const found = live.old ? [] : findings(live).filter(isAbnormal);
    found.sort((a, b) => ORDER.indexOf(a.level) - ORDER.indexOf(b.level));
    const [level, word, text] = calm(live);
    const unfolded = element.classList.contains("unfolded");
    const room = LINES * getComputedStyle(list).gridTemplateColumns.split(" ").length;
    const listed = unfolded ? found : found.slice(0, room);
    if (found.length) show(list, listed, () => listed.map(line));
    else show(list, text, () => h("li.calm", {}, mark(level, word), text));
    setText(more, unfolded ? "Show fewer" : `Show all ${found.length}`);
    more.hidden = found.length <= room;
  }
  return { element, update };
}
