// What is abnormal now, worst first; or a calm word if nothing is. Its height is fixed, so that
// the page below does not move under the pointer when an alarm comes or goes.

import { button, h, setText, show, viewOf } from "../common/dom.js";
import { percent, sentence } from "../common/numbers.js";
import { isDue, isOutside } from "./cascade.js";
import { isAbnormal, levelOf, mark, sensorState, stageState } from "./marks.js";

const ORDER = ["alarm", "caution", "advice"];

function* findings(live) {
  const { plant, current } = live;
  for (const name of Object.keys(plant.tags))
    yield { ...sensorState(live, name), name, href: viewOf("sensor", name) };
  for (const fault of live.faults.filter((episode) => !episode.sensors.length)) {
    yield {
      level: levelOf(fault),
      word: fault.kind,
      name: fault.group,
      reason: fault.message,
      href: "#/faults",
    };
  }
  for (const [name, stage] of Object.entries(plant.stages)) {
    const href = viewOf("stage", name);
    yield { ...stageState(live, name), name, href };
    for (const [estimate, now] of Object.entries(current.stages[name].values)) {
      const series = `${name}.${estimate}`;
      const { label } = plant.series[series];
      if (isDue(live, now))
        yield { level: "advice", word: "due", name: series, reason: `${label}: none left`, href };
      if (!isOutside(live, now)) continue;
      const reason = `${label} is ${percent(now.outside)} likely to be outside ${stage.limits[estimate].join(" to ")}`;
      yield { level: "caution", word: "off limits", name: series, reason, href };
    }
  }
  for (const reason of live.status.warnings) yield { level: "advice", word: "service", reason };
}

function line({ level, word, name, reason, href }) {
  return h(
    "li",
    {},
    mark(level, word),
    name && h("a.name", { href }, name),
    h("span.words", { title: reason }, sentence(reason)),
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
    const found = live.old ? [] : [...findings(live)].filter(isAbnormal);
    found.sort((a, b) => ORDER.indexOf(a.level) - ORDER.indexOf(b.level));
    const [level, word, text] = calm(live);
    if (found.length) show(list, found, () => found.map(line));
    else show(list, text, () => h("li.calm", {}, mark(level, word), text));
    const unfolded = element.classList.contains("unfolded");
    setText(more, unfolded ? "Show fewer" : `Show all ${found.length}`);
    more.hidden = !unfolded && list.scrollHeight <= list.clientHeight;
  }
  return { element, update };
}
