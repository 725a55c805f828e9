// Places a model in columns, with children to the left of their parents.
//
// An edge has a box of its own in each column that it crosses, one of them for its name. So no line runs through
// a node, and no two names overlap.

/** @typedef {{x: number, y: number, width: number, height: number, column: number, links: Box[]}} Box */
/** @typedef {{edge: ModelEdge, path: Box[], name: Box}} Route */

/** On a narrow screen, a node is large enough for a thumb even where the drawing shrinks. */
const nodeHeight = () => (matchMedia("(max-width: 760px)").matches ? 55 : 28);
const NAME_HEIGHT = 16;
const GAP = { x: 38, y: 8 };
const SWEEPS = 12;

/**
 * @param {Model} model
 * @param {(text: string, isNode: boolean) => number} widthOf
 */
export function layOut({ nodes, edges }, widthOf) {
  /** @type {Box[][]} */
  const columns = [];
  /** @type {(column: number, width: number, height: number) => Box} */
  const add = (column, width, height) => {
    const box = { x: 0, y: 0, width, height, column, links: [] };
    while (columns.length <= column) columns.push([]);
    columns[column].push(box);
    return box;
  };
  const ranks = rank(nodes, edges);
  const boxes = new Map(
    nodes.map(({ label }) => [label, add(2 * (ranks.get(label) ?? 0) + 1, widthOf(label, true), nodeHeight())]),
  );
  /** @type {Route[]} */
  const routes = edges.flatMap((edge) => {
    const [from, to] = [boxes.get(edge.from), boxes.get(edge.to)];
    if (!from || !to) return [];
    const step = to.column <= from.column ? -1 : 1;
    const name = add(from.column + step, widthOf(edge.type, false), NAME_HEIGHT);
    const path = [from, name];
    for (let column = name.column + step; from !== to && column !== to.column; column += step) {
      path.push(add(column, 0, 2));
    }
    path.push(to);
    path.slice(1).forEach((box, index) => {
      box.links.push(path[index]);
      path[index].links.push(box);
    });
    return [{ edge, path, name }];
  });
  return { boxes, routes, ...place(columns) };
}

/**
 * Counts from the parents, at 0. An edge always leads from the later of its ends to the earlier, so cycles do no harm.
 * @type {(nodes: ModelNode[], edges: ModelEdge[]) => Map<string, number>}
 */
function rank(nodes, edges) {
  /** @type {Map<string, number>} */
  const ranks = new Map();
  /** @param {string} label */
  const neighbours = (label) =>
    edges.flatMap(({ from, to }) => (from === to ? [] : from === label ? [to] : to === label ? [from] : []));
  for (const { label } of nodes) {
    ranks.set(label, Math.max(-1, ...neighbours(label).map((other) => ranks.get(other) ?? -1)) + 1);
  }
  // A parent moves up to its nearest child, which shortens its edges.
  for (const { label } of nodes.toReversed()) {
    const later = neighbours(label).flatMap((other) => ranks.get(other) ?? []);
    const nearest = Math.min(...later.filter((other) => other > (ranks.get(label) ?? 0)));
    if (nearest < Infinity) ranks.set(label, nearest - 1);
  }
  return ranks;
}

/**
 * Gives each box its middle. Returns the size of it all, and each column's width.
 * @param {Box[][]} columns From the right.
 */
function place(columns) {
  columns.forEach(stack);
  for (let sweep = 0; sweep < SWEEPS; sweep++) {
    const side = sweep % 2 ? 1 : -1;
    for (const column of side > 0 ? columns.toReversed() : columns) {
      for (const box of column) {
        const near = box.links.filter((other) => other.column === box.column + side);
        if (near.length) box.y = near.reduce((sum, other) => sum + other.y, 0) / near.length;
      }
      stack(column.sort((a, b) => a.y - b.y));
    }
  }
  const widths = columns.map((column) => Math.max(0, ...column.map((box) => box.width)));
  const top = Math.min(0, ...columns.flat().map((box) => box.y)) - nodeHeight();
  let left = GAP.x / 2;
  for (let index = columns.length - 1; index >= 0; index--) {
    for (const box of columns[index]) [box.x, box.y] = [left + widths[index] / 2, box.y - top];
    left += widths[index] + GAP.x;
  }
  return { widths, width: left - GAP.x / 2, height: Math.max(0, ...columns.flat().map((box) => box.y)) + nodeHeight() };
}

/**
 * Moves boxes apart, as little as can be: those that would overlap form a run, which is centred on their wishes.
 * @param {Box[]} column From the top.
 */
function stack(column) {
  /** @type {{boxes: Box[], top: number}[]} */
  const runs = [];
  /** @param {Box[]} boxes */
  const heightOf = (boxes) => boxes.reduce((sum, box) => sum + box.height + GAP.y, 0);
  for (const box of column) {
    let run = { boxes: [box], top: box.y - heightOf([box]) / 2 };
    for (let above = runs.at(-1); above && above.top + heightOf(above.boxes) > run.top; above = runs.at(-1)) {
      runs.pop();
      const boxes = [...above.boxes, ...run.boxes];
      const wishes = above.top * above.boxes.length + (run.top - heightOf(above.boxes)) * run.boxes.length;
      run = { boxes, top: wishes / boxes.length };
    }
    runs.push(run);
  }
  for (let { boxes, top } of runs) {
    for (const box of boxes) {
      box.y = top + heightOf([box]) / 2;
      top += heightOf([box]);
    }
  }
}
