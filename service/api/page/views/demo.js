// In the demo only: break a simulated sensor, and see what the service makes of it.

import { Board } from "../charts/board.js";
import { signalChart } from "../charts/catalogue.js";
import { send } from "../common/api.js";
import { toast } from "../common/dialog.js";
import { button, h, panel, setText, show } from "../common/dom.js";
import { number, sentence, signed, typed, unit } from "../common/numbers.js";
import { isAbnormal, mark, sensorState } from "./marks.js";

const KINDS = { none: "Healthy", bias: "Bias", drift: "Drift", freeze: "Freeze", noise: "Noise" };

/** The tags that can be given a fault. */
export function simulated(live) {
  const { tags } = live.plant;
  return Object.keys(tags).filter(
    (tag) => !tags[tag].lab && !tags[tag].formula && Object.hasOwn(live.demo?.truth ?? {}, tag),
  );
}

export function demoControls(live, chosenTag, first = h("span.quiet", {}, "Demo: give this sensor a fault")) {
  const size = h("input", {
    placeholder: "size",
    "aria-label": "Size of the fault; optional",
    inputmode: "decimal",
  });
  const give = async (kind) => {
    try {
      const body = { kind, size: size.value.trim() ? typed(size.value) : null };
      const { faults } = await send("PUT", `demo/faults/${encodeURIComponent(chosenTag())}`, body);
      live.demo.faults = faults;
      update();
    } catch (error) {
      toast(sentence(error.message));
    }
  };
  const buttons = Object.entries(KINDS).map(([kind, text]) =>
    button(text, () => give(kind), { value: kind }),
  );
  const update = () =>
    buttons.forEach(
      (one) => (one.ariaPressed = one.value === (live.demo.faults[chosenTag()]?.kind ?? "none")),
    );
  return {
    element: h(
      "div.demo-controls",
      {},
      first,
      h("div.segments", { role: "group", "aria-label": "Fault" }, buttons),
      size,
    ),
    update,
  };
}

function given(live, tag) {
  const fault = live.demo.faults[tag];
  if (!fault) return "The sensor is healthy.";
  const amount = (write) =>
    `${write(fault.size, Math.abs(fault.size) / 10)} ${unit(live.plant.tags[tag].unit)}`.trim();
  const what = {
    bias: `A bias of ${amount(signed)}`,
    drift: `A drift towards ${amount(signed)}`,
    noise: `Extra noise with an sd of ${amount(number)}`,
    freeze: "Frozen",
  };
  return `${what[fault.kind]}, since ${live.clock.full(fault.since)}.`;
}

function story(live, chosenTag) {
  const [real, verdict] = [h("dd"), h("dd")];
  const update = () => {
    const state = sensorState(live, chosenTag());
    const quiet = live.old
      ? ""
      : live.demo.faults[chosenTag()]
        ? "Nothing noticed so far."
        : "Finds nothing wrong.";
    const words = sentence(state.reason) || (isAbnormal(state) ? "" : quiet);
    setText(real, given(live, chosenTag()));
    show(verdict, [state, words], () => [mark(state.level, state.word), h("span", {}, words)]);
  };
  return {
    element: h("dl.story", {}, h("dt", {}, "In truth"), real, h("dt", {}, "Softgauge"), verdict),
    update,
  };
}

export function demoPanel(live) {
  const tags = simulated(live);
  const grouped = Object.values(live.plant.groups).flatMap((group) => group.tags);
  const measured = Object.values(live.plant.stages).flatMap((stage) => Object.keys(stage.sensors));
  let picked = false; // until the visitor picks a sensor, the panel turns to one that has a fault
  let [board, charted] = [null, null];
  const select = h(
    "select",
    { "aria-label": "Sensor", onchange: () => ((picked = true), update()) },
    tags.map((tag) => h("option", { value: tag }, tag)),
  );
  select.value = [...grouped, ...measured, ...tags].find((tag) => tags.includes(tag));
  const chosenTag = () => select.value;
  const [controls, told, chart] = [demoControls(live, chosenTag, select), story(live, chosenTag), h("div")];
  function update() {
    const faulty = tags.filter((tag) => live.demo.faults[tag]);
    if (!picked && faulty.length && !faulty.includes(select.value)) select.value = faulty[0];
    if (charted !== select.value) {
      board?.close();
      charted = select.value;
      board = new Board(live, charted, [{ charts: [signalChart(live, charted)], large: true }], {
        controls: false,
      });
      chart.replaceChildren(board.element);
    }
    [controls, told, board].forEach((part) => part.update());
  }
  const about = h("p.quiet", {}, "Softgauge sees only the simulated sensors, never the truth (dashed blue).");
  const element = panel("Try it: break a sensor", null, about, controls.element, chart, told.element);
  element.classList.add("demo");
  return { element, update, close: () => board?.close() };
}
