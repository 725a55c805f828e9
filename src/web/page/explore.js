// Finds rows, shows a node's properties, and adds its neighbours to the picture a page at a time.

import { byId, html, show } from "./dom.js";
import { extendPicture, markNode, nameOf, showPicture } from "./picture.js";
import { announce, ask } from "./request.js";
import { count, counted } from "./words.js";

const label = /** @type {HTMLSelectElement} */ (byId("find-label"));
const text = /** @type {HTMLInputElement} */ (byId("find-text"));

/** @param {object} step */
const take = (step) => ask("step", JSON.stringify(step));

/** @param {Model} model */
export function offerLabels({ nodes }) {
  const sorted = nodes.toSorted((a, b) => a.label.localeCompare(b.label));
  const options = sorted.map((node) => html("option", { value: node.label }, `${node.label} (${node.table})`));
  show(label, [html("option", { value: "" }, "Any table"), ...options]);
}

/** @param {Picture | null} [picture] */
export function startFrom(picture) {
  showPicture(picture);
  byId("node").hidden = true;
}

async function find() {
  const outcome = await take({ find: { label: label.value || null, text: text.value } });
  if (!outcome?.picture) return;
  const { nodes, is_cut } = outcome.picture;
  byId("cypher-section").hidden = true;
  byId("answers").replaceChildren();
  startFrom(outcome.picture);
  if (nodes.length === 1) await inspect(nodes[0].id);
  const found = `Found ${is_cut ? "more than " : ""}${counted(nodes.length, "row")}.`;
  announce(nodes.length ? found : "No row has that key or text.");
}

/** @param {number} id */
async function inspect(id) {
  const node = (await take({ node: { id } }))?.node;
  if (!node) return;
  markNode(id);
  const rows = node.properties.map(([name, value]) => html("tr", {}, html("th", {}, name), html("td", {}, value)));
  byId("node").replaceChildren(
    html("h3", {}, nameOf(node), " ", html("small", {}, node.labels.map((it) => `:${it}`).join(""))),
    html("div", { id: "neighbours" }, ...node.neighbours.map((kind) => expander(id, kind))),
    html("table", {}, html("tbody", {}, ...rows)),
  );
  byId("node").hidden = false;
  byId("node").scrollIntoView({ block: "nearest" });
  announce(`${nameOf(node)} has ${counted(rows.length, "property", "properties")}.`);
}

/** @type {(id: number, kind: Neighbours) => Element} */
function expander(id, { type, is_outgoing, count: all }) {
  const name = is_outgoing ? `${type} →` : `← ${type}`;
  const button = html("button", { type: "button" }, `${name} ${count(all)}`);
  /** @type {number | null} */
  let after = null;
  let shown = 0;
  button.addEventListener("click", async () => {
    const page = button.ariaDisabled ? null : await take({ neighbours: { id, type, is_outgoing, after } });
    if (!page?.picture) return;
    extendPicture(page.picture);
    [after, shown] = [page.next ?? null, shown + page.picture.relationships.length];
    button.textContent = after === null ? `${name} all shown` : `${name} ${count(shown)} of ${count(all)}, show more`;
    // A disabled button would lose the focus.
    if (after === null) button.ariaDisabled = "true";
    announce(`Added ${counted(page.picture.relationships.length, "relationship")}.`);
  });
  return button;
}

/** @param {Event} event */
function open({ target }) {
  const id = target instanceof Element && target.closest("[data-node]")?.getAttribute("data-node");
  if (id) inspect(Number(id));
}

byId("find").addEventListener("submit", (event) => {
  event.preventDefault();
  find();
});
byId("matches").addEventListener("click", open);
byId("matches").addEventListener("keydown", (event) => {
  if (event.key !== "Enter" && event.key !== " ") return;
  event.preventDefault();
  open(event);
});
