// The frame of the page: its header, its warning banner, and the view that the address names.

import { h, setText, show } from "./common/dom.js";
import { sentence } from "./common/numbers.js";
import { Live } from "./live.js";
import { faultsView } from "./views/faults.js";
import { labView } from "./views/lab.js";
import { mark } from "./views/marks.js";
import { overview, sensorsView } from "./views/overview.js";
import { sensorView } from "./views/sensor.js";
import { stageView } from "./views/stage.js";

const live = new Live();
const byId = (id) => document.getElementById(id);

// A view is {element, update(), close()}; `update` runs after every poll.
let view = null;
let viewed = null; // the plant that it was built for

function viewAt(hash) {
  const [, kind, escaped = ""] = hash.split("/");
  const name = new URLSearchParams(`name=${escaped}`).get("name");
  if (!kind) return overview(live);
  if (kind === "sensors") return sensorsView(live);
  if (kind === "faults") return faultsView(live);
  if (kind === "lab") return labView(live);
  if (kind === "stage" && Object.hasOwn(live.plant.stages, name)) return stageView(live, name);
  if (kind === "sensor" && Object.hasOwn(live.plant.tags, name)) return sensorView(live, name);
  const back = h("a", { href: "#/" }, "Back to the overview");
  return { element: h("p.empty", {}, `This plant has no ${kind} "${name}". `, back), update() {} };
}

function navigate() {
  if (!live.plant) return;
  view?.close?.();
  view = viewAt(location.hash);
  viewed = live.plant;
  byId("view").replaceChildren(view.element);
  scrollTo(0, 0);
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.getAttribute("href") === (location.hash || "#/") ? "page" : null;
    if (link.hash === "#/lab") link.hidden = !Object.values(live.plant.tags).some((tag) => tag.lab);
  }
  view.update();
}

/** [level, headline, detail], or null while all is well. */
function warning() {
  const { lost, current, status, clock } = live;
  const age = current?.time ? `The values shown are old: they are from ${clock.full(current.time)}.` : "";
  if (lost) return ["alarm", "No connection to the service", `${sentence(lost)}. ${age} Trying again.`];
  if (!current.time)
    return ["caution", "No values yet", `${sentence(status.problems.join("; ") || current.reason)}.`];
  if (current.stale)
    return ["alarm", "No current data from the plant", `${sentence(current.reason)}. ${age}`];
  if (status.problems.length)
    return ["caution", "The service needs attention", `${sentence(status.problems.join("; "))}.`];
  return null;
}

function updateFrame() {
  const trouble = warning();
  const [level, headline, detail] = trouble ?? [];
  Object.assign(byId("banner"), { hidden: !trouble, className: level ?? "" });
  const words = live.clock?.inText(detail ?? "") ?? detail;
  show(byId("banner"), trouble, () => trouble && [mark(level, headline), h("span", {}, words)]);
  document.body.classList.toggle("old", live.old);
  setText(
    byId("link"),
    live.lost ? "Not connected" : live.old ? "Not current" : live.demo ? "Simulated" : "Live",
  );
  if (!live.plant) return;
  setText(byId("plant"), live.plant.name);
  setText(byId("time"), live.current.time ? `${live.clock.full(live.now)} ${live.plant.timezone}` : "");
  document.title = `${live.old ? "OLD VALUES · " : ""}${live.plant.name} · Softgauge`;
}

addEventListener("hashchange", navigate);
live.run(() => {
  updateFrame();
  if (live.plant !== viewed) navigate();
  else view?.update();
});
