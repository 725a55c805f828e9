// The console's tab: sends a statement, and shows what became of it.

import { showAnswers } from "./answers.js";
import { byId, html } from "./dom.js";
import { startFrom } from "./explore.js";
import { current, remember } from "./history.js";
import { announce, ask, useToken } from "./request.js";
import { counted } from "./words.js";

export { offerLabels } from "./explore.js";

const sql = /** @type {HTMLTextAreaElement} */ (byId("sql"));

/** Takes the token out of the address, which people copy and browsers remember. */
function followAddress() {
  const given = new URLSearchParams(location.hash.slice(1)).get("token");
  if (given !== null) history.replaceState(null, "", "#console");
  useToken(given);
  const isOpen = location.hash === "#console";
  byId("console-tab").hidden = !isOpen;
  byId("overview").hidden = isOpen;
  byId("to-console").ariaCurrent = isOpen ? "page" : null;
  byId("to-overview").ariaCurrent = isOpen ? null : "page";
  if (isOpen) sql.focus();
}

/** @param {Outcome} outcome */
function showOutcome({ cypher, notes = [], is_change, answers, picture }) {
  const remarks = is_change ? ["The console translates a change, but does not run it.", ...notes] : notes;
  byId("cypher-section").hidden = !cypher;
  byId("cypher").textContent = cypher ?? "";
  byId("remarks").replaceChildren(...remarks.map((remark) => html("div", {}, remark)));
  showAnswers(answers);
  startFrom(picture);
  if (answers) announce(answers.verdict ?? `${counted(answers.graph.rows.length, "row")}.`);
}

/** @param {[line: number, column: number]} place In characters, from 1. */
function pointAt([line, column]) {
  const lines = sql.value.split("\n").slice(0, line);
  const last = [...(lines.pop() ?? "")].slice(0, column - 1).join("");
  const start = [...lines, last].join("\n").length;
  sql.focus();
  sql.setSelectionRange(start, start + (sql.value.slice(start).match(/^\w+/)?.[0].length ?? 1));
}

async function run() {
  const { language, text } = current();
  remember();
  const outcome = await ask(language === "cypher" ? "cypher" : "query", text);
  if (!outcome) return;
  showOutcome(outcome);
  if (outcome.at && sql.value === text) pointAt(outcome.at);
}

byId("query").addEventListener("submit", (event) => {
  event.preventDefault();
  run();
});
sql.addEventListener("keydown", ({ key, ctrlKey, metaKey }) => {
  if (key === "Enter" && (ctrlKey || metaKey)) byId("ask").click();
});
addEventListener("hashchange", followAddress);
byId("tabs").hidden = false;
followAddress();
