// Keeps asking the service how the plant stands, and knows when its answers are too old to show as current.

import { keepToken, poll } from "./common/api.js";
import { Clock } from "./common/clock.js";
import { ask, field, tokenInput } from "./common/dialog.js";
import { h } from "./common/dom.js";

const PAUSE = 1000; // ms between polls
const TIMEOUT_S = 4; // for an answer, after which the service counts as lost

function signIn() {
  const remember = h(
    "label.check",
    {},
    h("input", { type: "checkbox", name: "keep" }),
    "Remember on this computer",
  );
  return ask({
    title: "Token needed",
    about: "This service shows its values only with a token. The read token is enough to look.",
    fields: [field("Token", tokenInput({ required: true })), remember],
    verb: "Show the plant",
    dismissable: false,
    submit: async ({ token, keep }) => {
      keepToken(token, Boolean(keep));
      await poll("status", {}, TIMEOUT_S);
    },
  });
}

export class Live {
  plant = null; // the answers of /plant, /current, /status, /faults?open=true and /demo
  current = null;
  status = null;
  faults = [];
  demo = null;
  clock = null;
  lost = null; // why the service cannot be heard
  #heard = 0;

  /** True while the values on the page are not the plant's present ones. */
  get old() {
    return Boolean(this.lost) || this.current.stale;
  }

  /** The plant time that trends end at. */
  get now() {
    return Date.parse(this.current.time ?? this.status.time) || Date.now();
  }

  /** The stages that read a tag, as a sensor or as an input. */
  stagesOf(tag) {
    const reads = (stage) => Object.hasOwn(stage.sensors, tag) || Object.values(stage.inputs).includes(tag);
    return Object.keys(this.plant.stages).filter((name) => reads(this.plant.stages[name]));
  }

  /** The lab tags whose grab samples check a sensor. */
  checksOf(tag) {
    return Object.keys(this.plant.tags).filter((lab) => this.plant.tags[lab].checks === tag);
  }

  async #ask() {
    // While it was not heard, the service may have started again with another plant file.
    const unbroken = !this.lost && Date.now() - this.#heard < 1000 * TIMEOUT_S;
    const plant = unbroken ? this.plant : await poll("plant", {}, 4 * TIMEOUT_S);
    const [current, status, faults] = await Promise.all([
      poll("current", {}, TIMEOUT_S),
      poll("status", {}, TIMEOUT_S),
      poll("faults", { open: true }, TIMEOUT_S),
    ]);
    const demo = plant.demo ? await poll("demo", { time: current.time }, TIMEOUT_S) : null;
    if (plant !== this.plant && JSON.stringify(plant) !== JSON.stringify(this.plant)) {
      Object.assign(this, { plant, clock: new Clock(plant.timezone, 1000 * plant.period) });
    }
    Object.assign(this, { current, status, faults, demo, lost: null });
    this.#heard = Date.now();
  }

  /** Calls `changed` after every poll, for ever. */
  async run(changed) {
    for (;;) {
      const error = await this.#ask().catch((failure) => failure);
      if (error) this.lost = error.message;
      try {
        changed();
      } catch (failure) {
        // Values that could not be redrawn must not pass for current.
        reportError(failure);
        this.lost = "this page cannot show its answer; reload the page";
        await Promise.resolve()
          .then(changed)
          .catch(() => {});
      }
      if (error?.status === 401) await signIn();
      else await this.#pause();
    }
  }

  /** Browsers slow the timers of a hidden tab, so coming back into view ends the pause. */
  #pause() {
    const over = new AbortController();
    return new Promise((resolve) => {
      setTimeout(resolve, PAUSE);
      document.addEventListener("visibilitychange", resolve, { signal: over.signal });
    }).then(() => over.abort());
  }
}
