// The answers to the console's query: for SQL, those of both databases side by side.

import { byId, html } from "./dom.js";
import { counted } from "./words.js";

/** @param {Answers} [answers] */
export function showAnswers(answers) {
  if (!answers) return byId("answers").replaceChildren();
  const { agree, verdict = "", tolerances = [], columns, source, graph } = answers;
  if (!source) return byId("answers").replaceChildren(side("graph-answer", "Neo4j", columns, graph));
  const remarks = tolerances.map((tolerance) => html("div", { class: "remedy" }, tolerance));
  const tone = agree === null ? "busy" : agree ? "good" : "bad";
  byId("answers").className = tone;
  byId("answers").replaceChildren(
    html("div", { id: "verdict", class: `notice ${tone}` }, html("b", {}, verdict), ...remarks),
    side("source-answer", "PostgreSQL", columns, source),
    side("graph-answer", "Neo4j", columns, graph),
  );
}

/** @type {(id: string, name: string, columns: Answers["columns"], answer: Answer) => Element} */
function side(id, name, columns, { rows, only, is_cut, seconds }) {
  const [classes, unmatched] = [columns.map(({ is_number }) => (is_number ? "figure" : "")), new Set(only)];
  /** @type {(text: string | null, index: number) => Element} */
  const cell = (text, index) => html("td", { class: classes[index] }, text ?? html("i", {}, "null"));
  const head = html("tr", {}, ...columns.map(({ name }, index) => html("th", { class: classes[index] }, name)));
  const body = html("tbody");
  for (const [index, row] of rows.entries()) {
    const attributes = unmatched.has(index) ? { class: "unmatched", title: `Only in ${name}` } : undefined;
    body.append(html("tr", attributes, ...row.map(cell)));
  }
  const amount = `${is_cut ? "the first " : ""}${counted(rows.length, "row")}`;
  return html(
    "section",
    { id },
    html("h2", {}, name, html("small", {}, `${amount} in ${(seconds * 1000).toFixed(1)} ms`)),
    html("div", { class: "scroll", tabindex: 0 }, html("table", {}, html("thead", {}, head), body)),
  );
}
