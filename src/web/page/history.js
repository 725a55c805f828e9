// Keeps the console's text and its earlier statements until the browser's tab is closed.

import { byId, html } from "./dom.js";

/** @typedef {{language: string, text: string}} Statement */

const MOST = 30;
const sql = /** @type {HTMLTextAreaElement} */ (byId("sql"));
const language = /** @type {HTMLSelectElement} */ (byId("language"));
const list = /** @type {HTMLSelectElement} */ (byId("history"));

/** @type {Statement[]} */
let earlier = JSON.parse(sessionStorage.getItem("history") ?? "[]");

/** @type {() => Statement} */
export const current = () => ({ language: language.value, text: sql.value });

export function remember() {
  const statement = current();
  earlier = [statement, ...earlier.filter(({ text }) => text !== statement.text)].slice(0, MOST);
  store("history", earlier);
  showHistory();
}

/** @type {(name: string, value: unknown) => void} */
function store(name, value) {
  try {
    sessionStorage.setItem(name, JSON.stringify(value));
  } catch (error) {
    // A storage that is full must not keep a query from running.
    console.warn(error);
  }
}

function showHistory() {
  const options = earlier.map(({ text }, index) => html("option", { value: index }, text.slice(0, 80)));
  list.replaceChildren(html("option", { value: "" }, "History"), ...options);
  list.hidden = !earlier.length;
}

/** @param {Statement} statement */
function edit(statement) {
  language.value = statement.language;
  if (sql.value !== statement.text) sql.value = statement.text;
  const isSql = statement.language === "query";
  sql.placeholder = isSql ? "SELECT ..." : "MATCH ... RETURN ...";
  byId("ask").textContent = isSql ? "Run on both" : "Run";
  store("draft", statement);
}

sql.addEventListener("input", () => edit(current()));
language.addEventListener("change", () => edit(current()));
list.addEventListener("change", () => list.value && edit(earlier[Number(list.value)]));
edit(JSON.parse(sessionStorage.getItem("draft") ?? "null") ?? current());
showHistory();
