// Views are made of parts, each {element, update(), close()}.

import { h, show, viewOf } from "../common/dom.js";
import { sentence } from "../common/numbers.js";

export function together(elements, parts) {
  return {
    element: h("div.view", {}, elements),
    update: () => parts.forEach((part) => part?.update()),
    close: () => parts.forEach((part) => part?.close?.()),
  };
}

/** A part drawn from an answer of its own, asked for again every few seconds and after any form is sent. */
export function fetched(live, load, draw) {
  const element = h("div");
  let [due, newest] = [0, 0];
  const refresh = async () => {
    const turn = ++newest;
    due = Infinity;
    const answer = await load().catch((error) => error);
    if (turn !== newest) return;
    due = performance.now() + 4000;
    if (answer instanceof Error)
      show(element, answer.message, () => h("p.empty", {}, `${sentence(answer.message)}.`));
    else show(element, answer, () => draw(answer));
  };
  addEventListener("recorded", refresh);
  return {
    element,
    refresh,
    update: () => performance.now() >= due && !live.lost && refresh(),
    close: () => removeEventListener("recorded", refresh),
  };
}

export const inPanel = (part, wrap) => ({ ...part, element: wrap(part.element) });

/** "Used by a, b": links to stages or sensors, or nothing if there are none. */
export function linked(text, kind, names) {
  const links = names.map((name) => [" ", h("a.name", { href: viewOf(kind, name) }, name)]);
  return names.length > 0 && h("span", {}, text, links);
}

export function heading(title, ...after) {
  return h("div.heading", {}, h("a.back", { href: "#/" }, "Overview"), h("h1", {}, title), after);
}
