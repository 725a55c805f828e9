// Asks the daemon once a second, and keeps the page as it says.

import { drawChart } from "./chart.js";
import { byId } from "./dom.js";
import { colourModel, drawModel } from "./model.js";
import { showSilence, showSummary } from "./summary.js";
import { showTables } from "./tables.js";
import { count, duration } from "./words.js";

const search = /** @type {HTMLInputElement} */ (byId("search"));

/** @type {Live | null} */
let live = null;
/** @type {Model} */
let model = { nodes: [], edges: [] };
/** @type {Live["model"] | null} */
let drawn = null;
/** @type {string | null} */
let chosen = null;

/** @param {string} path */
async function ask(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(5000) });
  return response.json();
}

async function refresh() {
  /** @type {Live} */
  const next = await ask("page/live.json");
  if (next.model !== drawn) {
    model = await ask("page/model.json");
    drawn = next.model;
    drawModel(model, chosen);
    if (next.console) (await import("./console.js")).offerLabels(model);
  }
  live = next;
  const { samples, status } = live;
  showSummary(live);
  drawChart(
    byId("lag"),
    samples.map(([age, lag]) => [age, lag]),
    1,
    duration,
  );
  drawChart(
    byId("throughput"),
    samples.map(([age, , rate]) => [age, rate]),
    10,
    count,
  );
  showTables(status, model, search.value);
  colourModel(status.tables);
}

/** @param {string | null} table */
function choose(table) {
  chosen = table;
  drawModel(model, chosen);
  colourModel(live?.status.tables ?? []);
  byId("canvas").scrollIntoView({ block: "nearest" });
}

search.addEventListener("input", () => live && showTables(live.status, model, search.value));
byId("whole").addEventListener("click", () => choose(null));
document.addEventListener("click", ({ target }) => {
  const table = target instanceof Element && target.closest("[data-table]")?.getAttribute("data-table");
  if (table) choose(table);
});

for (;;) {
  try {
    await refresh();
    document.querySelector("main")?.classList.remove("stale");
  } catch (error) {
    console.warn(error);
    showSilence();
    document.querySelector("main")?.classList.add("stale");
    // A daemon that has started anew may number its model as the old one did.
    drawn = null;
  }
  await new Promise((resolve) => setTimeout(resolve, 1000));
}
