// Forms in a dialog, and the short confirmation that follows them.

import { button, h } from "./dom.js";
import { sentence } from "./numbers.js";

export const field = (label, input, hint) =>
  h("label.field", {}, h("span", {}, label), input, hint && h("small", {}, hint));

export const tokenInput = (attributes) =>
  h("input", { type: "password", name: "token", autocomplete: "off", pattern: "[!-~]+", ...attributes });

/** Resolves when it closes. `submit` gets the fields by name; what it throws is shown, and the form stays. */
export function ask({ title, about, fields, verb, submit, dismissable = true }) {
  const problem = h("p.problem", { role: "alert" });
  const confirm = h("button.primary", {}, verb);
  const onsubmit = async (event) => {
    event.preventDefault();
    confirm.disabled = true;
    problem.textContent = "";
    try {
      await submit(Object.fromEntries(new FormData(event.target)));
      dialog.close();
    } catch (error) {
      problem.textContent = sentence(error.message);
    }
    confirm.disabled = false;
  };
  const buttons = h("div.buttons", {}, dismissable && button("Cancel", () => dialog.close()), confirm);
  const form = h("form", { onsubmit }, h("h2", {}, title), h("p.quiet", {}, about), fields, problem, buttons);
  const dialog = h(
    "dialog",
    { "aria-label": title, oncancel: (event) => dismissable || event.preventDefault() },
    form,
  );
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener("close", () => resolve(dialog.remove())));
}

let fading;

export function toast(text) {
  const element = Object.assign(document.getElementById("toast"), { textContent: text, hidden: false });
  clearTimeout(fading);
  fading = setTimeout(() => (element.hidden = true), 8000);
}
