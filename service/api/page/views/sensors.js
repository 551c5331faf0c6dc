// Every sensor, with its state and the reason.

import { h, panel, sensorLink, setText } from "../common/dom.js";
import { digitsFor, number, plusMinus, sentence, unit } from "../common/numbers.js";
import { lastResult } from "./lab.js";
import { isAbnormal, sensorState, showMark } from "./marks.js";

const LONG_LIST = 20; // from here on it can be searched

/** The fault index as a bar, with its limit half way. */
function indexBar() {
  const fill = h("i");
  const element = h("span.index", { role: "img" }, fill);
  const update = (index) => {
    element.hidden = index == null;
    element.ariaLabel = element.title = `Fault index ${index?.toFixed(2)}; the limit is 1`;
    element.classList.toggle("over", index > 1);
    fill.style.width = `${50 * Math.min(Math.max(index, 0), 2)}%`;
  };
  return { element, update };
}

function sensorRow(live, tag) {
  const layout = live.plant.tags[tag];
  const [state, raw, value, why] = [h("td"), h("td.number.reading"), h("td.number.reading"), h("td.why")];
  const [spread, index] = [h("span.spread"), indexBar()];
  const element = h(
    "tr",
    { "data-tag": tag },
    h("td.sensor", {}, sensorLink(tag), layout.label && h("span.quiet", {}, layout.label)),
    state,
    raw,
    value,
    h("td.quiet.unit", {}, spread, " ", unit(layout.unit)),
    h("td.wide", {}, index.element),
    why,
  );
  const update = () => {
    const [now, verdict] = [live.current.tags[tag], sensorState(live, tag)];
    const last = layout.lab && lastResult(live, tag);
    // A tag's digits follow its noise, so that they do not flicker.
    const digits = digitsFor(now.value ?? now.raw, layout.sd);
    showMark(state, verdict);
    element.dataset.level = verdict.level;
    setText(raw, last ? last.value : layout.formula ? "" : digits(now.raw));
    setText(value, layout.lab ? "" : now.sd ? number(now.value, now.sd) : digits(now.value));
    setText(spread, layout.lab ? "" : plusMinus(now.value, now.sd));
    raw.classList.toggle(
      "disbelieved",
      now.raw != null && now.raw !== now.value && !["ok", "suspect"].includes(now.status),
    );
    const about = layout.lab ? (last?.words ?? "No result yet") : layout.formula && `= ${layout.formula}`;
    setText(why, [sentence(verdict.reason), about].filter(Boolean).join(" · "));
    index.update(layout.lab || layout.formula || live.old ? null : now.index);
    return verdict;
  };
  return { element, update, words: `${tag} ${layout.label}`.toLowerCase() };
}

export function sensorList(live) {
  const rows = Object.keys(live.plant.tags).map((tag) => sensorRow(live, tag));
  const search = h("input", {
    type: "search",
    placeholder: "Find a sensor",
    "aria-label": "Find a sensor",
    oninput: update,
  });
  const abnormal = h("input", { type: "checkbox", onchange: update });
  const tools = rows.length >= LONG_LIST && [h("label.check", {}, abnormal, "Abnormal only"), search];
  const head = h(
    "tr",
    {},
    h("th", {}, "Sensor"),
    h("th.state", {}, "State"),
    h("th.number", {}, "Reads"),
    h("th.number", {}, "In use"),
    h("th", {}, "Unit"),
    h("th.wide", {}, "Fault index"),
    h("th.why", {}, "Remarks"),
  );
  const list = h(
    "table.sensors",
    {},
    h("thead", {}, head),
    h(
      "tbody",
      {},
      rows.map((row) => row.element),
    ),
  );
  function update() {
    for (const row of rows) {
      const verdict = row.update();
      row.element.hidden =
        !row.words.includes(search.value.toLowerCase()) || (abnormal.checked && !isAbnormal(verdict));
    }
  }
  return { element: panel("Sensors", tools, h("div.scroll", {}, list)), update };
}
