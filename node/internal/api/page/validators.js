// Lists the validators, with the absent ones first.

import { clock, commas, counted, el, fill, parse, table } from "./dom.js";

const maxShown = 200;
const pauseMs = 3000;

let asked = -Infinity, absentCount;

export async function showValidators(status) {
  if (status.absent_count === absentCount && (document.hidden || performance.now() - asked < pauseMs)) return;
  asked = performance.now();
  absentCount = status.absent_count;
  try {
    const response = await fetch(`validators?limit=${maxShown}`);
    const page = parse(await response.text());
    if (!response.ok) throw new Error(page.error ?? response.statusText);
    draw(page, status);
  } catch (error) {
    fill("validators-note", `They could not be read: ${error.message}`);
  }
}

function draw(page, status) {
  const listed = new Set(page.validators.map((v) => v.key));
  const rows = [...page.validators, ...status.absent.filter((v) => !listed.has(v.key))].toSorted((a, b) => b.absent - a.absent);
  const more = page.count > rows.length ? ` These are ${commas(rows.length)} of them.` : "";
  fill("validators-note", `${counted(page.count, "validator")}, with a stake of ${commas(page.total_stake)} in all.${more}`);
  fill("validators", table([
    { head: "Name", cell: (v) => el("bdi", v.name || "–") },
    { head: "State", cell: (v) => (v.absent ? el("b.bad", "■ absent") : v.last_signed ? "present" : "not yet seen") },
    { head: "Key", cell: (v) => el("code", v.key.slice(0, 10)) },
    { head: "Stake", cell: (v) => commas(v.stake), number: true },
    { head: "Last signed", cell: (v) => sighting(v.last_signed), number: true },
    { head: "Last authored", cell: (v) => sighting(v.last_authored), number: true },
  ], rows));
}

function sighting(s) {
  if (!s) return "–";
  const time = new Date(s.time);
  const day = time.toDateString() === new Date().toDateString() ? "" : `${time.toLocaleDateString()} `;
  return `${commas(s.height)} at ${day}${clock(time)}`;
}
