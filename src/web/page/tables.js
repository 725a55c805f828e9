// The list of tables, with those that need help first.

import { advice, byId, html, show } from "./dom.js";
import { asOf, count, isStale, rowsRead, share } from "./words.js";

/** @param {Table} table */
export const needsHelp = ({ state }) => state === "held" || state === "incomplete";

/** @type {(table: Table) => Tone} */
export const toneOf = (table) => (needsHelp(table) ? "bad" : table.state === "unread" ? "busy" : "good");

/** @param {Table} table */
const urgency = (table) => (needsHelp(table) ? 0 : table.progress ? 1 : table.state === "unread" ? 2 : 3);

const alphabet = new Intl.Collator();

/** @type {(status: Status, model: Model, search: string) => void} */
export function showTables(status, { nodes, edges }, search) {
  const { tables } = status;
  /** @param {string} name */
  const fits = (name) => name.toLowerCase().includes(search.trim().replace(/^:/, "").toLowerCase());
  const parts = [...nodes.filter(({ label }) => fits(label)), ...edges.filter(({ type }) => fits(type))];
  const named = new Set(parts.map(({ table }) => table));
  const found = tables.filter(({ table }) => fits(table) || named.has(table));
  found.sort((a, b) => urgency(a) - urgency(b) || alphabet.compare(a.table, b.table));
  const lack = tables.length ? "No table, label or relationship type has that name." : "None is known.";
  const none = html("tr", {}, html("td", { colspan: 4 }, lack));
  show(byId("tables"), found.length ? found.map((table) => row(table, isStale(status))) : [none]);
}

/** @type {(table: Table, stale: boolean) => Element} */
function row(table, stale) {
  const { progress, cause, remedy } = table;
  const isBehind = stale && table.state === "in_sync";
  const state = progress ? "reading" : table.state.replace("_", " ");
  const badge = html("span", { class: `badge ${isBehind ? "" : toneOf(table)}` }, state);
  const details = progress ? [html("progress", { value: share(progress) }), rowsRead(progress)] : [cause ?? ""];
  if (isBehind) details.push(asOf(table.in_sync_as_of));
  details.push(...advice(remedy));
  // A long name breaks after a dot or an underscore, and not within a word.
  const name = table.table.split(/(?<=[._])/).flatMap((part) => [part, html("wbr")]);
  const filtered = table.filtered_references ? [` (and ${count(table.filtered_references)} filtered)`] : [];
  return html(
    "tr",
    { id: `table ${table.table}` },
    html("td", {}, html("button", { class: "name", type: "button", "data-table": table.table }, ...name)),
    html("td", {}, badge, " ", ...details),
    html("td", { class: "number", "data-name": "Changes" }, count(table.changes)),
    html("td", { class: "number", "data-name": "Waiting" }, count(table.waiting_references), ...filtered),
  );
}
