// Draws the boxes and arrows that `layout.js` has placed.

import { svg } from "./dom.js";

/** @import { Box, Route } from "./layout.js" */

const ARROW = 8;

const ruler = document.createElement("canvas").getContext("2d");

/** @type {(text: string, isNode: boolean) => number} */
export function widthOf(text, isNode) {
  if (ruler) ruler.font = `${isNode ? 13 : 11}px system-ui, sans-serif`;
  return (ruler?.measureText(text).width ?? text.length * 8) + (isNode ? 22 : 8);
}

/** @type {(drawing: HTMLElement, size: {width: number, height: number}, parts: Element[]) => void} */
export function fill(drawing, { width, height }, parts) {
  drawing.replaceChildren(...parts);
  drawing.setAttribute("viewBox", `0 0 ${width} ${height}`);
  // It shrinks to fit only for as long as its text stays legible.
  Object.assign(drawing.style, { maxWidth: `${width}px`, minWidth: `${width * 0.8}px` });
}

/** @type {(box: Box, text: string) => Element[]} */
export const caption = ({ x, y, width, height }, text) => [
  svg("rect", { x: x - width / 2, y: y - height / 2, width, height, rx: 7 }),
  svg("text", { x, y }, text),
];

/** @type {(route: Route, all: Route[], widths: number[]) => Element[]} */
export function drawEdge({ edge, path, name }, all, widths) {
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
  return [
    svg("path", { d: `${line}H${base}` }),
    svg("polygon", { points: `${tip.x},${tip.y} ${base},${tip.y - 4} ${base},${tip.y + 4}` }),
    ...caption(name, edge.type),
  ];
}
