// The phase, what is wrong, and the main figures.

import { advice, byId, html, show } from "./dom.js";
import { needsHelp } from "./tables.js";
import { asOf, count, counted, duration, isStale, rowsRead, share, size } from "./words.js";

/** In seconds. */
const RECENT = 900;

/** @param {Live} live */
export function showSummary({ status, lag_limit }) {
  const [tone, headline, reason] = currency(status);
  showPhase(status.phase, tone);
  showCurrency(tone, headline, reason);
  byId("instance").textContent = `${status.name} · ${status.source}`;
  show(byId("notices"), notices(status));
  show(byId("figures"), [lag(status, lag_limit), throughput(status), backlog(status), tables(status)]);
}

export function showSilence() {
  showPhase("no answer", "bad");
  showCurrency("bad", "It is not known whether the graph is current.", "");
  const remedy = "see whether it runs. What is below is the last that it told";
  show(byId("notices"), [notice("Problem", "bad", { cause: "the daemon does not answer", remedy })]);
}

/** @type {(status: Status) => [tone: Tone, headline: string, reason: string]} */
function currency(status) {
  const { phase, problems, tables, lag_seconds } = status;
  const [troubled, unread] = [tables.filter(needsHelp), tables.filter(({ state }) => state === "unread")];
  /** @param {Table[]} some */
  const subject = (some) => (some.length === 1 ? `${some[0].table} is` : `${count(some.length)} tables are`);
  const headline = "The graph is not current.";
  if (phase === "standby")
    return ["", "This instance stands by.", "The one that leads knows whether the graph is current."];
  if (troubled.length) return ["bad", headline, `${subject(troubled)} out of sync.`];
  if (unread.length) return [problems.length ? "bad" : "busy", headline, `${subject(unread)} still to be read.`];
  if (!isStale(status)) return ["good", "The graph is current.", ""];
  const reason = `It is ${duration(lag_seconds ?? 0)} behind${phase === "following" ? "" : `, and walgraph is ${phase}`}.`;
  return [problems.length ? "bad" : "busy", headline, reason];
}

/** @type {(tone: Tone, headline: string, reason: string) => void} */
function showCurrency(tone, headline, reason) {
  byId("currency").className = `notice ${tone}`;
  // Only the headline is announced, as the reason may change each second.
  show(byId("currency"), [html("b", { role: "status" }, headline), html("span", {}, ` ${reason}`)]);
}

/** @type {(phase: string, tone: Tone) => void} */
function showPhase(phase, tone) {
  const badge = byId("phase");
  if (badge.textContent !== phase) badge.textContent = phase;
  badge.className = `badge ${tone}`;
  document.title = `${phase} · walgraph`;
}

/** @param {Status} status */
function notices({ problems, last_error }) {
  const all = problems.map((problem) => notice("Problem", "bad", problem));
  if (last_error && problems.every((problem) => problem.cause !== last_error.cause)) {
    const { seconds_ago } = last_error;
    // It changes once a minute at most, so that its text can be selected.
    const when = seconds_ago < 120 ? "just now" : `${duration(seconds_ago - (seconds_ago % 60))} ago`;
    all.push(notice(`Last error, ${when}`, seconds_ago < RECENT ? "busy" : "", last_error));
  }
  return all;
}

/** @type {(heading: string, tone: Tone, problem: Problem) => Element} */
function notice(heading, tone, { cause, remedy }) {
  return html("div", { class: `notice ${tone}` }, html("b", {}, `${heading}: `), cause, ...advice(remedy));
}

/** @type {(name: string, value: string, detail: string, tone?: Tone) => Element} */
const figure = (name, value, detail, tone = "") =>
  html("div", {}, html("dt", {}, name), html("dd", { class: `value ${tone}` }, value), html("dd", {}, detail));

/** @type {(status: Status, limit: number) => Element} */
function lag({ lag_seconds, in_sync_lag_seconds, lag_bytes, partitions, phase }, limit) {
  if (lag_seconds === null) return figure("Lag", "–", "another instance leads");
  if (phase === "reading" && in_sync_lag_seconds !== null && in_sync_lag_seconds < lag_seconds) {
    const others = `${duration(in_sync_lag_seconds)} for the tables in sync`;
    return figure("Lag", duration(lag_seconds), others, in_sync_lag_seconds > limit ? "bad" : "busy");
  }
  const unmeasured = partitions ? "from the commit in the source" : "no position is known yet";
  const detail = lag_bytes === null ? unmeasured : `${size(lag_bytes)} of WAL`;
  return figure("Lag", duration(lag_seconds), detail, lag_seconds > limit ? "bad" : "");
}

/** @param {Status} status */
function throughput({ rows_per_second, progress }) {
  if (progress) return figure("Reading", `${Math.floor(share(progress) * 100)}%`, rowsRead(progress), "busy");
  return figure("Throughput", count(rows_per_second), "rows a second");
}

/** @param {Status} status */
function backlog(status) {
  if (!status.partitions) return slot(status);
  const records = status.partitions.reduce((sum, partition) => sum + partition.lag_records, 0);
  return figure("Records in Kafka to apply", count(records), `in ${counted(status.partitions.length, "partition")}`);
}

/** @param {Status} status */
function slot({ slot }) {
  const name = "Log kept for the slot";
  if (!slot) return figure(name, "–", "no slot is known");
  if (slot.invalidated) return figure(name, "lost", "the slot was invalidated", "bad");
  const [kept, room] = [slot.retained_bytes ?? 0, slot.safe_bytes];
  const detail = room === null ? "the source sets no limit" : `room for ${size(room)} more`;
  return figure(name, size(kept), detail, room !== null && room < kept / 3 ? "bad" : "");
}

/** @param {Status} status */
function tables(status) {
  const { tables } = status;
  const troubled = tables.filter(needsHelp).length;
  const unread = tables.filter((table) => table.state === "unread").length;
  const parts = [troubled && `${count(troubled)} in need of help`, unread && `${count(unread)} still to be read`];
  const others = parts.filter(Boolean).join(", ") || (tables.length ? "all of them" : "none is known");
  const detail = troubled + unread < tables.length ? `${others}, ${asOf(status.in_sync_as_of)}` : others;
  const value = `${count(tables.length - troubled - unread)} of ${count(tables.length)}`;
  const name = isStale(status) ? "Tables loaded" : "Tables in sync";
  return figure(name, value, detail, troubled ? "bad" : unread || isStale(status) ? "busy" : "");
}
