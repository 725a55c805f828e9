// Draws the model: all of a small one, and of a large one a chosen table with its neighbours.

import { byId, svg } from "./dom.js";
import { layOut } from "./layout.js";
import { toneOf } from "./tables.js";

/** @import { Box, Route } from "./layout.js" */

/** More labels or edges than this are not legible in one drawing. */
const MOST = { nodes: 30, edges: 45 };
const ARROW = 8;

const ruler = document.createElement("canvas").getContext("2d");

/** @type {(text: string, isNode: boolean) => number} */
function widthOf(text, isNode) {
  if (ruler) ruler.font = `${isNode ? 13 : 11}px system-ui, sans-serif`;
  return (ruler?.measureText(text).width ?? text.length * 8) + (isNode ? 22 : 8);
}

/** @type {(model: Model, chosen: string | null) => void} */
export function drawModel(model, chosen) {
  const isSmall = model.nodes.length <= MOST.nodes && model.edges.length <= MOST.edges;
  const isKnown = [...model.nodes, ...model.edges].some(({ table }) => table === chosen);
  const table = isKnown ? chosen : isSmall ? null : firstChoice(model);
  const part = table === null ? model : around(model, table);
  const { boxes, routes, widths, width, height } = layOut(part, widthOf);

  const nodes = part.nodes.flatMap((node) => {
    const box = boxes.get(node.label);
    const attributes = { class: node.table === table ? "node chosen" : "node", "data-table": node.table };
    return box ? [svg("g", attributes, svg("title", {}, node.table), ...caption(box, node.label))] : [];
  });
  const drawing = byId("model");
  drawing.replaceChildren(...routes.map((route) => drawEdge(route, routes, widths)), ...nodes);
  drawing.setAttribute("viewBox", `0 0 ${width} ${height}`);
  // It shrinks to fit only for as long as its text stays legible.
  Object.assign(drawing.style, { maxWidth: `${width}px`, minWidth: `${width * 0.8}px` });

  const whole = `${model.nodes.length} labels and ${model.edges.length} kinds of relationship`;
  const hint = table === null ? "Thick lines are join tables" : `Around ${table}; click a label or a table to move`;
  byId("caption").textContent = model.nodes.length ? `${whole}. ${hint}.` : "None is known.";
  byId("whole").hidden = table === null || !isSmall;
  const [canvas, middle] = [byId("canvas"), drawing.querySelector(".chosen")?.getBoundingClientRect()];
  const frame = canvas.getBoundingClientRect();
  if (middle) canvas.scrollBy(middle.x - frame.x - frame.width / 2, middle.y - frame.y - frame.height / 2);
}

/** @param {Table[]} tables */
export function colourModel(tables) {
  const tones = new Map(tables.map((table) => [table.table, toneOf(table)]));
  for (const element of byId("model").querySelectorAll("[data-table]")) {
    const tone = tones.get(element.getAttribute("data-table") ?? "");
    for (const warning of ["busy", "bad"]) element.classList.toggle(warning, tone === warning);
  }
}

/**
 * The table with the most relationships that still fit the frame.
 * @param {Model} model
 */
function firstChoice({ nodes, edges }) {
  /** @param {ModelNode} node */
  const misfit = ({ label }) => Math.abs(14 - edges.filter(({ from, to }) => from === label || to === label).length);
  return nodes.map((node) => ({ node, misfit: misfit(node) })).sort((a, b) => a.misfit - b.misfit)[0].node.table;
}

/** @type {(model: Model, table: string) => Model} */
function around(model, table) {
  const label = model.nodes.find((node) => node.table === table)?.label;
  const edges = model.edges.filter((edge) => edge.table === table || edge.from === label || edge.to === label);
  const labels = new Set([label, ...edges.flatMap(({ from, to }) => [from, to])]);
  return { nodes: model.nodes.filter((node) => labels.has(node.label)), edges };
}

/** @type {(box: Box, text: string) => Element[]} */
const caption = ({ x, y, width, height }, text) => [
  svg("rect", { x: x - width / 2, y: y - height / 2, width, height, rx: 7 }),
  svg("text", { x, y }, text),
];

/** @type {(route: Route, all: Route[], widths: number[]) => Element} */
function drawEdge({ edge, path, name }, all, widths) {
  const [from, to] = [path[0], path[path.length - 1]];
  const way = Math.sign(name.x - from.x);
  // An edge to its own node turns round at its name.
  const [back, apart] = from === to ? [-way, 6] : [way, 0];
  // It must not start under another's arrowhead, or it would seem to have two.
  const isTaken = all.some(({ path }) => path.at(-1) === from && path.at(-2)?.column === name.column);
  const start = from.y - (isTaken ? 9 : 0);
  /** @type {(box: Box, side: number) => number} */
  const rim = (box, side) => box.x + (side * widths[box.column]) / 2;
  /** @type {(x0: number, y0: number, x1: number, y1: number) => string} */
  const bend = (x0, y0, x1, y1) => `H${x0}C${(x0 + x1) / 2} ${y0} ${(x0 + x1) / 2} ${y1} ${x1} ${y1}`;

  const tip = { x: to.x - (back * to.width) / 2, y: to.y + apart };
  let line = `M${from.x + (way * from.width) / 2} ${start}`;
  if (from === to) {
    line += `${bend(rim(from, way), start, rim(name, back), name.y - apart)}H${name.x}V${name.y + apart}`;
    line += bend(rim(name, back), name.y + apart, rim(to, way) + way * ARROW, tip.y);
  } else {
    for (const [index, box] of path.slice(1).entries()) {
      line += bend(
        rim(path[index], way),
        index ? path[index].y : start,
        rim(box, -way) - (box === to ? way * ARROW : 0),
        box.y,
      );
    }
  }
  const base = tip.x - back * ARROW;
  return svg(
    "g",
    { class: edge.join ? "edge join" : "edge", "data-table": edge.table },
    svg("title", {}, edge.table),
    svg("path", { d: `${line}H${base}` }),
    svg("polygon", { points: `${tip.x},${tip.y} ${base},${tip.y - 4} ${base},${tip.y + 4}` }),
    ...caption(name, edge.type),
  );
}
