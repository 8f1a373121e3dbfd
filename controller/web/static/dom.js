// Building and updating elements. Text only ever becomes text nodes, never markup.

export const byId = (id) => document.getElementById(id);

/** Lists are flattened; null, undefined and false are left out. */
const nodes = (children) =>
  children
    .flat(Infinity)
    .filter((child) => child != null && child !== false)
    .map((child) => (child instanceof Node ? child : document.createTextNode(child)));

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (value != null && value !== false) element.setAttribute(name, value);
  }
  element.append(...nodes(children));
  return element;
}

export const el = (tag, attributes, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/**
 * Makes `parent` show `children`, keeping the nodes it has where it can, so that focus, selection
 * and clicks under way survive. Children with a `data-key` are matched by it, others by position.
 */
export function show(parent, ...children) {
  const focused = document.activeElement;
  update(parent, nodes(children));
  if (focused?.isConnected && focused !== document.activeElement) focused.focus({ preventScroll: true });
}

function update(parent, wanted) {
  const keyOf = (node, index) => `${node.nodeName} ${node.dataset?.key ?? `/${index}`}`;
  const present = new Map([...parent.childNodes].map((node, index) => [keyOf(node, index), node]));
  const next = wanted.map((node, index) => {
    const old = present.get(keyOf(node, index));
    present.delete(keyOf(node, index));
    return old ? adapt(old, node) : node;
  });
  const kept = new Set(next);
  for (const node of [...parent.childNodes]) if (!kept.has(node)) node.remove();
  let place = parent.firstChild;
  for (const node of next) {
    if (node === place) place = place.nextSibling;
    else parent.insertBefore(node, place);
  }
}

function adapt(old, node) {
  if (old.isEqualNode(node)) return old;
  if (old.nodeType === Node.TEXT_NODE) {
    old.data = node.data;
    return old;
  }
  for (const name of old.getAttributeNames()) if (!node.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of node.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  update(old, [...node.childNodes]);
  return old;
}

/** Handles clicks on `[data-action=name]` anywhere, since such elements come and go. */
export function onAction(name, handler) {
  document.addEventListener("click", (event) => {
    const source = event.target.closest(`[data-action="${name}"]`);
    if (source) handler(source.dataset);
  });
}

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const percent = (share) => `${(100 * clamp(share || 0, 0, 1)).toFixed(2)}%`;
export const sum = (items, valueOf) => items.reduce((total, item) => total + valueOf(item), 0);

/** A horizontal bar of [from, to, colour] parts, in shares of its length. */
export const bar = (...parts) =>
  svg(
    "svg",
    { class: "bar", "aria-hidden": "true" },
    parts.map(([from, to, colour]) =>
      svg("rect", { x: percent(from), width: percent(to - from), height: "100%", class: `fill-${colour}` }),
    ),
  );

export const pill = (text, tone = "") => el("span", { class: `pill ${tone}` }, text);
export const empty = (text) => el("p", { class: "empty" }, text);

/** Columns are [heading, cell of a row, class]. The first one heads its row. */
export function table(columns, rows, { className, keyOf, footer = [] } = {}) {
  const cells = (row) =>
    columns.map(([heading, cell, name], index) =>
      el(index ? "td" : "th", { class: name, scope: !index && "row", "data-label": typeof heading === "string" && heading }, cell(row)),
    );
  return el(
    "table",
    { class: className },
    el("thead", null, el("tr", null, columns.map(([heading, , name]) => el("th", { class: name, scope: "col" }, heading)))),
    el("tbody", null, rows.map((row) => el("tr", { "data-key": keyOf?.(row) }, cells(row)))),
    footer.length > 0 && el("tfoot", null, footer.map((row) => el("tr", null, cells(row)))),
  );
}
