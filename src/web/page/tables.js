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

/** @type {(status: Status, search: string) => void} */
export function showTables(status, search) {
  const { tables } = status;
  const found = tables.filter(({ table }) => table.toLowerCase().includes(search.trim().toLowerCase()));
  found.sort((a, b) => urgency(a) - urgency(b) || alphabet.compare(a.table, b.table));
  const none = html("tr", {}, html("td", { colspan: 4 }, tables.length ? "No table has that name." : "None is known."));
  show(byId("tables"), found.length ? found.map((table) => row(table, isStale(status))) : [none]);
}

/** @type {(table: Table, stale: boolean) => Element} */
function row(table, stale) {
  const { progress, cause, remedy } = table;
  const badge = html("span", { class: `badge ${toneOf(table)}` }, progress ? "reading" : table.state.replace("_", " "));
  const details = progress ? [html("progress", { value: share(progress) }), rowsRead(progress)] : [cause ?? ""];
  if (stale && table.state === "in_sync") details.push(asOf(table.in_sync_as_of));
  details.push(...advice(remedy));
  const filtered = table.filtered_references ? [` (and ${count(table.filtered_references)} filtered)`] : [];
  return html(
    "tr",
    {},
    html("td", {}, html("button", { class: "name", type: "button", "data-table": table.table }, table.table)),
    html("td", {}, badge, " ", ...details),
    html("td", { class: "number" }, count(table.changes)),
    html("td", { class: "number" }, count(table.waiting_references), ...filtered),
  );
}
