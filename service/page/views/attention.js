// What is abnormal now, worst first; or one calm line if nothing is.

import { h, show, viewOf } from "../common/dom.js";
import { count, percent, sentence } from "../common/numbers.js";
import { isOutside } from "./cascade.js";
import { isAbnormal, levelOf, mark, sensorState, stageState } from "./marks.js";

const ORDER = ["alarm", "caution", "advice"];
const MOST = 4; // lines before the rest are folded away

function* findings(live) {
  const { plant, current } = live;
  for (const name of Object.keys(plant.tags)) yield { ...sensorState(live, name), name, href: viewOf("sensor", name) };
  for (const fault of live.faults.filter((episode) => !episode.sensors.length)) {
    yield { level: levelOf(fault), word: fault.kind, name: fault.group, reason: fault.message, href: "#/faults" };
  }
  for (const [name, stage] of Object.entries(plant.stages)) {
    const href = viewOf("stage", name);
    yield { ...stageState(live, name), name, href };
    for (const [estimate, limits] of Object.entries(stage.limits)) {
      const now = current.stages[name].values[estimate];
      if (!now || !isOutside(live, now)) continue;
      const label = plant.series[`${name}.${estimate}`].label;
      const reason = `${label} is ${percent(now.outside)} likely to be outside ${limits.join(" to ")}`;
      yield { level: "caution", word: "off limits", name: `${name}.${estimate}`, reason, href };
    }
  }
  for (const reason of live.status.warnings) yield { level: "advice", word: "service", reason };
}

function line({ level, word, name, reason, href }) {
  return h("li", {}, mark(level, word), name && h("a.name", { href }, name), h("span", {}, sentence(reason)));
}

function calm(live) {
  if (live.old) return h("li", {}, mark("resting", "unknown"), "Nothing can be said about the plant until current data arrive.");
  const idle = Object.values(live.current.stages).filter((stage) => stage.quality === "idle").length;
  const text = `No sensor is in doubt. ${idle ? `${count(idle, "stage")} idle.` : ""}`;
  return h("li", {}, mark("normal", "normal"), text);
}

export function attention(live) {
  const [first, rest, summary] = [h("ul"), h("ul"), h("summary")];
  const folded = h("details", {}, summary, rest);
  const update = () => {
    const found = live.old ? [] : [...findings(live)].filter(isAbnormal);
    found.sort((a, b) => ORDER.indexOf(a.level) - ORDER.indexOf(b.level));
    const [shown, others] = [found.slice(0, MOST), found.slice(MOST)];
    show(first, found.length ? shown : calm(live).textContent, () => (found.length ? shown.map(line) : calm(live)));
    show(rest, others, () => others.map(line));
    summary.textContent = `${others.length} more`;
    folded.hidden = !others.length;
  };
  return { element: h("section.panel.attention", { "aria-label": "Needs attention" }, first, folded), update };
}
