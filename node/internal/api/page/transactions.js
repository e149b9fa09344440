// Shows the transactions of the latest block that has any, or of one that the reader names.

import { byId, commas, counted, el, fill, parse } from "./dom.js";

const maxShown = 100;
const maxBytes = 256;
// A block can be megabytes, so an open page asks for few.
const pauseMs = 5000;

let network, top = 0, latest = 0, shown = 0, pinned = false, asked = -Infinity, request;

export function noteBlock(block) {
  if (block.height > top) top = block.height;
  if (block.txs > 0 && block.height > latest) latest = block.height;
}

export function noteStatus(status) {
  byId("block").hidden = status.protocol !== "chain";
  // Another network may have taken over the address.
  if (network !== status.network_id) {
    network = status.network_id;
    top = latest = 0;
    follow();
  }
  if (status.height > top) top = status.height;
  status.recent.forEach(noteBlock);
  if (!pinned && latest !== shown && !document.hidden && performance.now() - asked >= pauseMs) load(latest);
}

function say(text, ...items) {
  fill("block-note", text);
  fill("txs", ...items);
}

function follow() {
  request?.abort();
  pinned = false;
  shown = 0;
  if (latest) load(latest);
  else say("No recent block has any.");
}

async function load(height) {
  request?.abort();
  const { signal } = (request = new AbortController());
  asked = performance.now();
  shown = height;
  try {
    const response = await fetch(`blocks/${height}`, { signal });
    const answer = parse(await response.text());
    if (!response.ok) throw new Error(answer.error ?? response.statusText);
    const more = answer.txs.length > maxShown ? ` These are the first ${maxShown}.` : "";
    const which = pinned ? "" : ", the latest seen with any,";
    say(`Block ${commas(height)}${which} has ${counted(answer.txs.length, "transaction")}.${more}`, ...answer.txs.slice(0, maxShown).map(item));
  } catch (error) {
    if (signal.aborted) return;
    shown = 0;
    say(`Block ${commas(height)} could not be read: ${error.message}`);
  }
}

function item(base64) {
  const all = atob(base64);
  const bytes = Uint8Array.from(all.slice(0, maxBytes), (c) => c.charCodeAt(0));
  const cut = all.length > maxBytes;
  const row = el("li", el("code", readable(bytes, cut)));
  if (cut) row.append(el("span.note", ` … ${counted(all.length, "byte")} in all`));
  return row;
}

// readable spells out the characters that could hide or reorder text, and writes other
// bytes than UTF-8 in hexadecimal.
function readable(bytes, cut) {
  try {
    const text = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(bytes, { stream: cut });
    return text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (c) => `\\u{${c.codePointAt(0).toString(16)}}`);
  } catch {
    return "0x" + Array.from(bytes, (b) => b.toString(16).padStart(2, "0")).join("");
  }
}

byId("lookup").addEventListener("submit", (event) => {
  event.preventDefault();
  const typed = byId("height").value.replace(/[\s,]/g, "");
  if (typed === "" || typed === "latest") {
    follow();
    return;
  }
  pinned = true;
  request?.abort();
  if (/^\d+$/.test(typed) && BigInt(typed) >= 1 && BigInt(typed) <= top) load(BigInt(typed));
  else say(top ? `Give a height from 1 to ${commas(top)}, or none for the latest.` : "There is no block yet.");
});
