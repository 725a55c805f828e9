// Draws nodes and relationships of the graph, and adds to them as the user explores.

import { caption, drawEdge, fill, widthOf } from "./diagram.js";
import { byId, svg } from "./dom.js";
import { layOut } from "./layout.js";
import { counted } from "./words.js";

const HUES = 5;
/** More would not be legible. */
const MOST_NODES = 150;

/** @type {Picture} */
let picture = { nodes: [], relationships: [], is_cut: false };
/** @type {number | null} */
let chosen = null;

/** @param {Picture | null} [given] */
export function showPicture(given) {
  [picture, chosen] = [given ?? { nodes: [], relationships: [], is_cut: false }, null];
  draw();
}

/**
 * A picture that would get too large starts over with the addition.
 * @param {Picture} addition
 */
export function extendPicture(addition) {
  const kept = picture.nodes.length + addition.nodes.length > MOST_NODES ? addition : picture;
  const nodes = new Map([...kept.nodes, ...addition.nodes].map((node) => [node.id, node]));
  const all = [...kept.relationships, ...addition.relationships];
  const relationships = new Map(all.map((relationship) => [relationship.join(" "), relationship]));
  picture = { nodes: [...nodes.values()], relationships: [...relationships.values()], is_cut: false };
  draw();
  byId("matches").querySelector(".chosen")?.scrollIntoView({ block: "nearest", inline: "nearest" });
}

/** @param {number} id */
export function markNode(id) {
  chosen = id;
  for (const node of byId("matches").querySelectorAll(".node")) {
    node.classList.toggle("chosen", node.getAttribute("data-node") === String(id));
  }
}

/** @param {PictureNode} node */
export const nameOf = ({ label, caption }) => (caption ? `${label}: ${caption}` : label);

function draw() {
  // The layout wants parents first.
  const nodes = picture.nodes.toSorted((a, b) => a.rank - b.rank);
  byId("matches-section").hidden = !nodes.length;
  if (!nodes.length) return byId("matches").replaceChildren();
  const labels = [...new Set(picture.nodes.map(({ label }) => label))];
  const texts = new Map(nodes.map((node) => [String(node.id), nameOf(node)]));
  // To the layout, each node is a label of its own.
  const model = {
    nodes: nodes.map(({ id }) => ({ table: "", label: String(id) })),
    edges: picture.relationships
      .map(([from, type, to]) => ({ table: "", from: String(from), type, to: String(to), join: false }))
      .filter(({ from, to }) => texts.has(from) && texts.has(to)),
  };
  const layout = layOut(model, (text, isNode) => widthOf((isNode && texts.get(text)) || text, isNode));
  const { boxes, routes, widths } = layout;
  const drawn = nodes.flatMap((node) => {
    const box = boxes.get(String(node.id));
    const classes = `node hue-${labels.indexOf(node.label) % HUES}${node.id === chosen ? " chosen" : ""}`;
    const attributes = { class: classes, "data-node": node.id, role: "button", tabindex: 0 };
    return box ? [svg("g", attributes, ...caption(box, nameOf(node)))] : [];
  });
  const edges = routes.map((route) => svg("g", { class: "edge" }, ...drawEdge(route, routes, widths)));
  fill(byId("matches"), layout, [...edges, ...drawn]);
  const amount = `${picture.is_cut ? "The first " : ""}${counted(nodes.length, "node")}`;
  byId("matches-caption").textContent = `${amount}. Click one for its properties and neighbours.`;
}
