// The first screen: what needs attention, the cascade, and every sensor.

import { h } from "../common/dom.js";
import { attention } from "./attention.js";
import { cascade } from "./cascade.js";
import { demoPanel } from "./demo.js";
import { faultList } from "./faults.js";
import { together } from "./parts.js";
import { sensorList } from "./sensors.js";

export function sensorsView(live) {
  const list = sensorList(live);
  return together([list.element], [list]);
}

export function overview(live) {
  const stages = Object.keys(live.plant.stages).length ? cascade(live) : null;
  const [alerts, sensors] = [attention(live), sensorList(live)];
  const side = live.plant.demo
    ? demoPanel(live)
    : faultList(live, "Latest faults", { limit: 6 }, { brief: true });
  const caption = h(
    "div.caption",
    {},
    h("h2", {}, "Estimates"),
    "± is one standard deviation. Choose a stage or a sensor for its trends.",
  );
  const lower = h("div.lower", { "data-demo": live.plant.demo }, sensors.element, side.element);
  return together(
    [alerts.element, stages && h("section", {}, caption, stages.element), lower],
    [alerts, stages, sensors, side],
  );
}
