// JSON Schemas from /openapi.json, in words.

import { h } from "../common/dom.js";

/** A description, with its `names` set as code. */
export const prose = (text = "") => text.split("`").map((part, i) => (i % 2 ? h("code", {}, part) : part));

export class Schemas {
  constructor(document) {
    this.named = document.components.schemas;
  }

  resolve(schema) {
    return schema.$ref ? this.named[schema.$ref.split("/").pop()] : schema;
  }

  /** Its type in a few words, with its bounds and default. */
  type(given) {
    const schema = this.resolve(given);
    const notes = [
      schema.minimum != null && `from ${schema.minimum}`,
      schema.maximum < 1e15 && `up to ${schema.maximum}`,
      schema.default != null && schema.default !== "" && `default ${JSON.stringify(schema.default)}`,
    ];
    return [this.#kind(schema), ...notes.filter(Boolean)].join(", ");
  }

  #kind(schema) {
    if (schema.anyOf) return schema.anyOf.map((one) => this.type(one)).join(" or ");
    if (schema.enum) return schema.enum.join(" | ");
    if (schema.prefixItems) return `[${schema.prefixItems.map((one) => this.type(one)).join(", ")}]`;
    if (schema.items) return `list of ${this.type(schema.items)}`;
    if (schema.additionalProperties) return `${this.type(schema.additionalProperties)}, by name`;
    return schema.format === "date-time" ? "time" : (schema.type ?? "anything");
  }

  /** The object that a schema is, lists, or may be. */
  #object(given) {
    const schema = this.resolve(given);
    const inner = schema.anyOf?.[0] ?? schema.items ?? schema.additionalProperties;
    return schema.properties ? schema : inner ? this.#object(inner) : null;
  }

  /** Its fields as a nested list. */
  fields(schema) {
    const object = this.#object(schema);
    if (!object) return null;
    const item = ([name, field]) => {
      const type = `${this.type(field)}${object.required?.includes(name) ? "" : "; optional"}`;
      return h(
        "li",
        {},
        h("b.name", {}, name),
        " ",
        h("i.quiet", {}, type),
        " ",
        prose(field.description),
        this.fields(field),
      );
    };
    return h("ul.fields", {}, Object.entries(object.properties).map(item));
  }

  /** A body to start from: the fields that must be given. */
  skeleton(schema) {
    const { properties, required = [] } = this.#object(schema);
    const blank = (field) =>
      field.enum?.[0] ?? (field.type === "number" ? 0 : field.format ? new Date().toISOString() : "");
    return Object.fromEntries(required.map((name) => [name, blank(properties[name])]));
  }
}
