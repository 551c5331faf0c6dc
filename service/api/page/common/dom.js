// Building elements. Text only ever enters the page as text nodes, so no name can become markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...present(children));
  return element;
}

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

/** h("p.note", {title: "…"}, "text", child): an element with classes, attributes and children. */
export function h(selector, attributes = {}, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  if (classes.length) element.classList.add(...classes);
  return fill(element, attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** Unchanged text is left alone, so that a selection in it survives. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

const shown = new WeakMap();

/** Rebuild an element's children only when the facts behind them change, so that a click is not lost. */
export function show(element, facts, build) {
  const key = JSON.stringify(facts);
  if (shown.get(element) === key) return;
  shown.set(element, key);
  element.replaceChildren(...present([build()]));
}

export function panel(title, tools, ...children) {
  return h("section.panel", {}, h("div.bar", {}, h("h2", {}, title), tools), children);
}

/** Headings are "Text" or "Text.class"; the class goes to the column's cells too. */
export function table(headings, rows, whenEmpty) {
  if (!rows.length) return h("p.empty", {}, whenEmpty);
  const columns = headings.map((heading) => heading.split("."));
  const head = columns.map(([text, kind]) => h("th", { class: kind, scope: "col" }, text));
  const body = rows.map((row) =>
    h(
      "tr",
      {},
      row.map((cell, i) => h("td", { class: columns[i][1] }, cell)),
    ),
  );
  return h("div.scroll", {}, h("table", {}, h("thead", {}, h("tr", {}, head)), h("tbody", {}, body)));
}

export const button = (text, onclick, attributes = {}) =>
  h("button", { type: "button", onclick, ...attributes }, text);

/** The address of a stage's or a sensor's view. */
export const viewOf = (kind, name) => `#/${kind}/${encodeURIComponent(name)}`;

export const sensorLink = (tag) => h("a.name", { href: viewOf("sensor", tag) }, tag);
