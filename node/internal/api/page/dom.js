// Every string reaches the page through this file, as a text node.

export const byId = (id) => document.getElementById(id);

// el makes an element from "tag" or "tag.class".
export function el(name, ...children) {
  const [tag, className] = name.split(".");
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children);
  return element;
}

// fill leaves alone what has not changed, so that a reader can select and copy it.
export function fill(id, ...children) {
  const parent = byId(id);
  const fresh = [...el("div", ...children).childNodes];
  if (fresh.length !== parent.childNodes.length) {
    parent.replaceChildren(...fresh);
    return;
  }
  fresh.forEach((child, i) => {
    if (!child.isEqualNode(parent.childNodes[i])) parent.childNodes[i].replaceWith(child);
  });
}

// table takes columns of {head, cell(row), number}.
export function table(columns, rows) {
  const line = (tag, content) => el("tr", ...columns.map((c) => el(c.number ? `${tag}.number` : tag, content(c))));
  return el("table", el("thead", line("th", (c) => c.head)), el("tbody", ...rows.map((row) => line("td", (c) => c.cell(row)))));
}

export const commas = (n) => n.toLocaleString("en-US");
export const counted = (n, thing) => `${commas(n)} ${thing}${n === 1 ? "" : "s"}`;
export const clock = (time) => new Date(time).toLocaleTimeString([], { hourCycle: "h23" });

// parse keeps exact the numbers that a double would round: instances and stakes have 64 bits.
export function parse(json) {
  return JSON.parse(json, (_, value, context) =>
    typeof value === "number" && !Number.isSafeInteger(value) && /^\d+$/.test(context?.source) ? BigInt(context.source) : value);
}
