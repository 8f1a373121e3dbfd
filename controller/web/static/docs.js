// The API's reference, drawn from its OpenAPI document.

import { api } from "./api.js";
import { byId, el, show, table } from "./dom.js";

const code = (text) => el("code", null, text);
/** Text between backticks is code. */
const prose = (text = "") => text.split("`").map((part, index) => (index % 2 ? code(part) : part));
const joined = (parts, separator) => parts.flatMap((part, index) => (index ? [separator, part] : [part]));

function typeOf(schema) {
  if (schema.$ref) {
    const name = schema.$ref.split("/").at(-1);
    return el("a", { href: `#${name}` }, name);
  }
  if (schema.anyOf) return joined(schema.anyOf.map(typeOf), " or ");
  if (schema.enum) return joined(schema.enum.map(code), ", ");
  if (schema.type === "array") return ["list of ", typeOf(schema.items ?? schema.prefixItems[0])];
  return schema.format ?? schema.type ?? "any";
}

const fieldTable = (fields) =>
  el("div", { class: "scroll" }, table([
    ["Name", (field) => code(field.name)],
    ["Type", (field) => typeOf(field.schema)],
    ["Required", (field) => (field.required ? "yes" : "no")],
    ["Meaning", (field) => prose(field.description)],
  ], fields));

const contentOf = ({ content = {} }) =>
  Object.entries(content).map(([media, { schema }]) => (media === "application/json" ? typeOf(schema) : media));

function operation({ method, path, description, parameters, requestBody, responses, security = [] }, schemes) {
  const fact = (label, value) => el("p", null, el("strong", null, `${label} `), value);
  const tokens = security.flatMap(Object.keys).map((name) => schemes[name].description);
  return el("details", { class: "card" },
    el("summary", null, el("strong", { class: "method" }, method.toUpperCase()), code(path), el("small", null, prose(description))),
    el("div", { class: "stack tight" },
      fact("Bearer token:", tokens.join("; ") || "None"),
      parameters && fieldTable(parameters),
      requestBody && fact("Body:", contentOf(requestBody)),
      Object.entries(responses).map(([status, response]) =>
        fact(status === "default" ? "Refused:" : `${status}:`, response.content ? contentOf(response) : "no content"))));
}

function model([name, schema]) {
  const fields = Object.entries(schema.properties ?? {}).map(([field, property]) =>
    ({ name: field, schema: property, description: property.description, required: schema.required?.includes(field) }));
  return el("div", { class: "card stack tight", id: name },
    el("h3", null, name),
    schema.description && el("p", { class: "muted" }, prose(schema.description)),
    fields.length ? fieldTable(fields) : el("p", null, typeOf(schema)));
}

const { info, paths, components } = await api("openapi.json");
const operations = Object.entries(paths).flatMap(([path, methods]) =>
  Object.entries(methods).map(([method, details]) => ({ method, path, ...details })));
const section = (title, content) => el("section", { class: "stack tight" }, el("h2", null, title), content);
show(byId("reference"),
  el("h1", null, "HTTP API ", el("small", null, info.version)),
  el("p", { class: "muted" }, prose(info.description)),
  [...new Set(operations.map(({ tags }) => tags[0]))].map((tag) =>
    section(tag, operations.filter(({ tags }) => tags[0] === tag).map((each) => operation(each, components.securitySchemes)))),
  section("Shapes", Object.entries(components.schemas).map(model)));
