// Draws the answer of /status.

import { byId, clock, commas, counted, el, fill, table } from "./dom.js";

const isChain = (s) => s.protocol === "chain";
const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
const note = (text) => el("p.note", text);
const code = (text) => el("code", text);

function showVerdict(verdict, tone, reason) {
  fill("verdict", verdict);
  fill("reason", reason);
  byId("verdict").className = tone;
  document.body.classList.toggle("stale", tone === "bad");
  document.title = `${verdict} · ${byId("name").textContent || "Tombola peer"}`;
}

export function showLost(lastHeard) {
  const since = lastHeard ? `What follows is from ${lastHeard.toLocaleString([], { hourCycle: "h23" })}. ` : "";
  showVerdict("The peer does not answer", "bad", `${since}This page keeps trying.`);
}

export function showStatus(s) {
  fill("name", s.name);
  const role = s.voting ? "This peer votes." : `This peer does not vote: ${s.voting_reason}.`;
  if (s.ready) showVerdict("Ready", "good", role);
  else showVerdict("Not ready", "warn", s.reason.includes(s.voting_reason) ? `${capital(s.reason)}.` : `${capital(s.reason)}. ${role}`);
  fill("warnings", ...[...absence(s), ...s.warnings].map((warning) => el("p.alert", capital(warning))));
  fill("figures", ...figures(s).map(([name, value, remark]) => el("div", el("dt", name), el("dd", value), el("dd", remark))));
  fill("open", ...openInstances(s));
  fill("recent-title", isChain(s) ? "Recent blocks" : "Recent decisions");
  fill("recent", recent(s));
  fill("peers", peers(s));
  fill("facts", ...facts(s).flatMap(([name, value]) => [el("dt", name), el("dd", value)]));
  document.querySelector("main").hidden = false;
}

function absence(s) {
  if (!s.absent_count) return [];
  const names = s.absent.map((v) => v.name || v.key.slice(0, 16));
  if (s.absent_count > names.length) names.push(`and ${commas(s.absent_count - names.length)} more`);
  return [`${counted(s.absent_count, "validator")} of ${commas(s.validators)} ${s.absent_count === 1 ? "is" : "are"} absent: ${names.join(", ")}`];
}

function figures(s) {
  const { committee, nodes, quorum } = s.committee;
  const [first] = s.open;
  const decided = s.last_decision ? `the latest came at ${clock(s.last_decision)}` : "none since this peer started";
  const sampled = committee < nodes;
  return [
    isChain(s) ? ["Height", commas(s.height), decided] : ["Highest decided", s.height || s.last_decision ? commas(s.height) : "–", decided],
    ["Iteration", first ? commas(first.iteration) : "–", first ? `of ${isChain(s) ? "height" : "instance"} ${commas(first.instance)}` : "no instance is open"],
    ["Peers", commas(s.peers), `${commas(s.peer_list.filter((p) => p.mesh).length)} in the mesh`],
    ["Committee", sampled ? `${commas(committee)} seats` : "everyone", `${counted(s.validators, "validator")}; a quorum is ${commas(quorum)}`],
  ];
}

function openInstances(s) {
  if (s.open.length === 0) return [note("No instance is open. One opens with an input, here or at another peer.")];
  const shown = s.open.map((p) => {
    const input = p.input === undefined ? "" : `, input ${p.input}`;
    const title = el("h3", `${isChain(s) ? "Height" : "Instance"} ${commas(p.instance)} `, el("span", `iteration ${commas(p.iteration)}${input}`));
    const rows = counts(s, p).flatMap((count) => ticketRow(count, p, s.committee.quorum));
    if (p.abstained) rows.unshift(el("p.alert", `This peer no longer votes here: ${p.abstained}`));
    return el("div.instance", title, ...rows);
  });
  if (s.open_count > s.open.length) shown.push(note(`${commas(s.open_count)} instances are open in all.`));
  return shown;
}

// counts has the present iteration first, with an empty bar for each step still to come.
function counts(s, { iteration, tickets }) {
  const now = (count) => count.iteration === iteration || count.iteration === 0;
  const awaited = (s.protocol === "phase-king" ? ["vote"] : ["vote", "commit"])
    .filter((kind) => !tickets.some((count) => now(count) && count.kind === kind))
    .map((kind) => ({ kind, iteration, value: "-", seats: 0, needed: s.committee.quorum }));
  const order = ["send", "status", "input", "propose", "vote", "commit", "terminate"];
  const present = [...tickets.filter(now), ...awaited].sort((a, b) => order.indexOf(a.kind) - order.indexOf(b.kind));
  return [...present, ...tickets.filter((count) => !now(count)).toReversed()];
}

function ticketRow({ kind, iteration, value, seats, needed }, instance, quorum) {
  const when = iteration === 0 || iteration === instance.iteration ? "" : ` (it. ${iteration})`;
  const name = el("span", capital(kind), ...(value === "-" ? [] : [" for ", value.length > 1 ? code(value.slice(0, 6)) : value]), when);
  // No rule counts the seats of such a step, so a full bar would mislead.
  if (kind === "propose" || (needed <= 1 && quorum > 1)) return [name, el("span"), el("span.number", counted(seats, "seat"))];
  const bar = el("progress");
  bar.max = Number(needed);
  bar.value = Number(seats);
  bar.ariaLabel = name.textContent;
  const count = `${commas(seats)} of ${commas(needed)}`;
  return [name, bar, el("span.number", seats >= needed ? el("b.good", `✓ ${count}`) : count)];
}

function recent(s) {
  if (s.recent.length === 0) return note("None since this peer started.");
  const time = { head: "Time", cell: (e) => clock(e.time), number: true };
  return table(isChain(s) ? [
    { head: "Height", cell: (e) => commas(e.height) },
    { head: "Hash", cell: (e) => code(e.hash.slice(0, 10)) },
    { head: "Txs", cell: (e) => commas(e.txs), number: true },
    time,
  ] : [
    { head: "Instance", cell: (e) => commas(e.height) },
    { head: "Value", cell: (e) => String(e.value), number: true },
    { head: "Iteration", cell: (e) => (e.iteration ? commas(e.iteration) : "–"), number: true },
    time,
  ], s.recent);
}

function peers(s) {
  if (s.peer_list.length === 0) return note("None is connected.");
  return table([
    { head: "Peer", cell: (p) => code(p.id) },
    { head: "Address", cell: (p) => (p.address ? code(p.address) : "private") },
    { head: "Link", cell: (p) => (p.inbound ? "inbound" : "outbound") + (p.mesh ? ", mesh" : "") + (p.friend ? ", friend" : "") },
  ], s.peer_list.toSorted((a, b) => a.id.localeCompare(b.id)));
}

function facts(s) {
  const skew = s.clock_skew_seconds;
  return [
    ["Protocol", s.protocol],
    ["Next instance", s.next_start && `${commas(s.next_instance)}, at ${clock(s.next_start)}`],
    ["Mempool", isChain(s) && `${counted(s.mempool_txs, "transaction")}, ${counted(s.mempool_bytes, "byte")}`],
    ["Last block", s.hash && code(s.hash)],
    ["Application hash", s.app_hash && code(s.app_hash)],
    ["Network id", code(s.network_id)],
    ["Validator key", s.key && code(s.key)],
    ["Peer id", code(s.peer_id)],
    ["Addresses", s.addresses.length > 0 && el("div", ...s.addresses.map((address) => el("div", code(address))))],
    ["Clock", s.peers > 0 && `${Math.abs(skew).toFixed(3)} s ${skew < 0 ? "behind" : "ahead of"} the median peer's`],
    ["Started", new Date(s.started).toLocaleString([], { hourCycle: "h23" })],
  ].filter(([, value]) => value);
}
