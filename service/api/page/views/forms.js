// What an operator can record: a lab sample, a sensor out of service or back, a calibration, a real change.

import { heldToken, send } from "../common/api.js";
import { ask, field, toast, tokenInput } from "../common/dialog.js";
import { h } from "../common/dom.js";
import { typed, unit } from "../common/numbers.js";

/** `submit` sends the change and gives the words that confirm it. The write token is never kept. */
function record(live, { fields = [], submit, ...form }) {
  const token =
    heldToken() &&
    field("Write token", tokenInput(), "Leave it empty if you signed in with the write token.");
  return ask({
    ...form,
    fields: [fields, token],
    submit: async (given) => {
      const call = (method, route, body) =>
        send(method, route, body, given.token).catch((error) => {
          throw new Error(live.clock.inText(error.message));
        });
      toast(await submit(given, call));
      dispatchEvent(new Event("recorded"));
    },
  });
}

const noteField = (live) =>
  field(
    "Note",
    h("input", { name: "note", maxlength: live.plant.limits.note_characters }),
    "Who, and why. Optional.",
  );

/** Plain text, since a browser's own date field writes dates in the browser's form. */
function timeField(live, label, { required, hint = "" }) {
  const time = Date.parse(live.status.time) || live.now;
  const now = `${live.clock.day(time)} ${live.clock.hour(time)}`;
  const input = h("input", {
    name: "time",
    required,
    value: required && now,
    placeholder: now,
    autocomplete: "off",
  });
  return field(label, input, `Plant time (${live.plant.timezone}). ${hint}`);
}

/** What was typed into a time field, or null. The service reads a time without an offset as plant time. */
function typedTime(text) {
  if (!text.trim()) return null;
  const [, day, hour, rest] = text.match(/^\s*(\d{4}-\d\d-\d\d)[ T]+(\d\d?)(:\d\d(?::\d\d)?)\s*$/) ?? [];
  const wall = `${day}T${hour?.padStart(2, "0")}${rest}`;
  if (day && new Date(`${wall}Z`).toJSON()?.startsWith(wall)) return wall;
  throw new Error(`"${text}" is not a time; write it like 2025-03-04 14:05`);
}

export function enterSample(live, chosen) {
  const { tags } = live.plant;
  const title = (tag) =>
    [tag, tags[tag].label && `· ${tags[tag].label}`, tags[tag].unit && `(${unit(tags[tag].unit)})`]
      .filter(Boolean)
      .join(" ");
  const options = Object.keys(tags)
    .filter((tag) => tags[tag].lab)
    .map((tag) => h("option", { value: tag, selected: tag === chosen }, title(tag)));
  return record(live, {
    title: "Lab sample",
    about: "It counts at the time it was drawn; the estimates since then are worked out again.",
    fields: [
      field("Analysis", h("select", { name: "tag", required: true }, options)),
      field(
        "Result",
        h("input", {
          name: "value",
          inputmode: "decimal",
          required: true,
          autocomplete: "off",
          autofocus: true,
        }),
      ),
      timeField(live, "Drawn at", { required: true, hint: "When it was taken, not when it was analysed." }),
    ],
    verb: "Enter",
    submit: async ({ tag, time, value }, call) => {
      const sample = await call("POST", "samples", { tag, time: typedTime(time), value: typed(value) });
      return `Recorded ${sample.value} ${unit(sample.unit)} for ${tag}, drawn ${live.clock.full(sample.time)}.`;
    },
  });
}

export function withdrawSample(live, sample) {
  return record(live, {
    title: "Withdraw a lab sample",
    about: `${sample.value} ${unit(sample.unit)} for ${sample.tag}, drawn ${live.clock.full(sample.time)}, will no longer count.`,
    verb: "Withdraw",
    submit: async (_, call) => {
      await call("DELETE", `samples/${sample.id}`);
      return "The sample is withdrawn.";
    },
  });
}

export function setInService(live, tag, inService) {
  return record(live, {
    title: inService ? `Put ${tag} back in service` : `Take ${tag} out of service`,
    about: inService
      ? "Its readings will be checked and used again."
      : "Its readings will be recorded but not used, and it will raise no alarm.",
    fields: noteField(live),
    verb: inService ? "Put back" : "Take out",
    submit: async ({ note }, call) => {
      await call("POST", `tags/${encodeURIComponent(tag)}/${inService ? "in-service" : "out-of-service"}`, {
        note,
      });
      return `${tag} is ${inService ? "back in" : "out of"} service.`;
    },
  });
}

export function recordCalibration(live, tag) {
  return record(live, {
    title: `Calibration of ${tag}`,
    about: "The offset that was learned for this sensor is forgotten from that time on.",
    fields: [
      timeField(live, "Calibrated at", { required: false, hint: "Leave it empty for now." }),
      noteField(live),
    ],
    verb: "Record",
    submit: async ({ time, note }, call) => {
      const action = await call("POST", `tags/${encodeURIComponent(tag)}/calibration`, {
        time: typedTime(time),
        note,
      });
      return `Recorded the calibration of ${tag} at ${live.clock.full(action.time)}.`;
    },
  });
}

export function acceptAsReal(live, tag) {
  return record(live, {
    title: `Accept ${tag} as real`,
    about:
      "Say this only if you know that the sensor is right and the process has changed, as from a grab sample. " +
      "The episode ends, the reading is used again, and its new level counts as normal.",
    fields: noteField(live),
    verb: "Accept",
    submit: async ({ note }, call) => {
      await call("POST", `tags/${encodeURIComponent(tag)}/accept`, { note });
      return `What ${tag} reads now counts as normal.`;
    },
  });
}
