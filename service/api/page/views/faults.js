// Fault episodes, and what operators did.

import { get } from "../common/api.js";
import { duration } from "../common/clock.js";
import { button, h, panel, sensorLink, table, viewOf } from "../common/dom.js";
import { NOTHING, percent, signed, unit } from "../common/numbers.js";
import { levelOf, mark } from "./marks.js";
import { fetched, heading, inPanel, together } from "./parts.js";

const PAGE = 100;
const DONE = {
  out_of_service: "Taken out of service",
  in_service: "Put back in service",
  calibration: "Calibrated",
  acceptance: "Accepted as real",
};

function faultTable(live, faults, brief) {
  const ofStage = (fault) => !fault.sensors.length && Object.hasOwn(live.plant.stages, fault.group);
  const who = (fault) => {
    if (ofStage(fault)) return h("a.name", { href: viewOf("stage", fault.group) }, fault.group);
    return fault.sensors.length ? fault.sensors.map((tag) => [sensorLink(tag), " "]) : fault.group;
  };
  const state = (fault) =>
    fault.end ? mark("resting", "ended") : mark(levelOf(fault), fault.alarm ? "open" : "advice");
  const size = (fault) => {
    if (fault.size == null) return NOTHING;
    if (ofStage(fault)) return `${percent(fault.size)} of usual`;
    return `${signed(fault.size, Math.abs(fault.size) / 5)} ${unit(fault.unit)}`;
  };
  const lasted = (fault) => (fault.end ? duration(Date.parse(fault.end) - Date.parse(fault.start)) : NOTHING);
  const start = (fault) => live.clock.full(fault.start);
  const none = "No fault has been found.";
  if (brief)
    return table(
      ["State", "Where", "Kind", "Size.number", "Since.when"],
      faults.map((f) => [state(f), who(f), f.kind, size(f), start(f)]),
      none,
    );
  const rows = faults.map((f) => [state(f), who(f), f.kind, size(f), start(f), lasted(f), f.message]);
  return table(
    ["State", "Where", "Kind", "Size.number", "Since.when", "Lasted.when", "Verdict.why"],
    rows,
    none,
  );
}

export function faultList(live, title, query = {}, { brief = false } = {}) {
  let offset = 0;
  const turn = (text, by) => button(text, () => ((offset += by), list.refresh()));
  const pager = (faults) =>
    h("div.buttons", {}, offset > 0 && turn("Newer", -PAGE), faults.length === PAGE && turn("Older", PAGE));
  const list = fetched(
    live,
    () => get("faults", { limit: PAGE, offset, checks: false, ...query }),
    (faults) => [faultTable(live, faults, brief), pager(faults)],
  );
  return inPanel(list, (element) =>
    panel(title, brief && h("a", { href: "#/faults" }, "All faults"), element),
  );
}

export function actionList(live, tag) {
  const row = (action) => [
    live.clock.full(action.time),
    sensorLink(action.tag),
    DONE[action.kind],
    action.note,
  ];
  const list = fetched(
    live,
    () => get("actions", { tag, limit: PAGE }),
    (actions) =>
      table(["When.when", "Sensor", "What.when", "Note.why"], actions.map(row), "Nothing has been recorded."),
  );
  return inPanel(list, (element) => panel("Maintenance", null, element));
}

export function faultsView(live) {
  const parts = [faultList(live, "Fault episodes"), actionList(live)];
  return together([heading("Faults"), parts.map((part) => part.element)], parts);
}
