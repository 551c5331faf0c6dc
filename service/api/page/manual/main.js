// The API's manual, drawn from /openapi.json, with a form to try each route.

import { request } from "../common/api.js";
import { field } from "../common/dialog.js";
import { h, panel } from "../common/dom.js";
import { Schemas, prose } from "./schema.js";

const LONGEST = 20_000; // characters of an answer that are shown

const description = await (await fetch("openapi.json")).json();
const schemas = new Schemas(description);

async function call({ method, path, parameters = [] }, given) {
  const address = path.slice(1).replace(/\{(\w+)\}/g, (_, name) => encodeURIComponent(given.get(name)));
  const values = ({ name, schema }) =>
    (schema.items ? given.get(name).split(",") : [given.get(name)]).map((value) => [name, value.trim()]);
  const query = String(
    new URLSearchParams(parameters.filter((p) => p.in === "query" && given.get(p.name)).flatMap(values)),
  );
  const url = query ? `${address}?${query}` : address;
  const answer = await request(url, {
    method,
    body: given.get("body") ?? undefined,
    token: document.getElementById("token").value,
  });
  let text = await answer.text();
  if (text && answer.headers.get("content-type") === "application/json")
    text = JSON.stringify(JSON.parse(text), null, 2);
  return `${method} ${answer.url}\n${answer.status} ${answer.statusText}\n\n${text.slice(0, LONGEST)}${text.length > LONGEST ? "\n…" : ""}`;
}

function trial(route, body) {
  const output = h("pre", { hidden: true });
  const input = ({ name, required, schema, description: about = "" }) =>
    field(
      name,
      h("input", { name, required, placeholder: schema.items && "one, two" }),
      `${schemas.type(schema).replace(" or null", "")}. ${about}`,
    );
  const onsubmit = async (event) => {
    event.preventDefault();
    output.textContent = await call(route, new FormData(event.target)).catch((error) => error.message);
    output.hidden = false;
  };
  const text =
    body &&
    field(
      "Body",
      h("textarea.name", { name: "body", rows: 6 }, JSON.stringify(schemas.skeleton(body), null, 2)),
    );
  return h("form", { onsubmit }, route.parameters?.map(input), text, h("button.primary", {}, "Send"), output);
}

function entry(route) {
  const json = (part) => part?.content?.["application/json"]?.schema;
  const [body, answer] = [json(route.requestBody), json(route.responses["200"])];
  const [first, ...more] = (route.description ?? "").split("\n\n");
  const shapes = h(
    "div",
    {},
    more.map((text) => h("p", {}, prose(text))),
    body && [h("h3", {}, "Takes"), schemas.fields(body)],
    h(
      "h3",
      {},
      `Gives ${answer ? schemas.type(answer) : Object.keys(route.responses["200"].content).join(", ")}`,
    ),
    answer && schemas.fields(answer),
  );
  const summary = h(
    "summary",
    {},
    h("b.name.method", {}, route.method),
    h("b.name", {}, route.path),
    h("span.quiet", {}, prose(first)),
  );
  return h("details", {}, summary, h("div.sides", {}, shapes, trial(route, body)));
}

const routes = Object.entries(description.paths).flatMap(([path, methods]) =>
  Object.entries(methods).map(([method, route]) => ({ ...route, path, method: method.toUpperCase() })),
);
const subjects = new Set(
  description.tags
    .map(({ name }) => name)
    .filter((name) => routes.some((route) => route.tags.includes(name))),
);
document.getElementById("signing").hidden = !description.security;
document
  .getElementById("routes")
  .append(
    ...[...subjects].map((subject) =>
      panel(subject, null, routes.filter((route) => route.tags.includes(subject)).map(entry)),
    ),
  );
