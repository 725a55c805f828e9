// Makes elements. A string always becomes a text node, so no name can turn into markup.

/** @typedef {Record<string, string | number>} Attributes */
/** @typedef {Node | string} Child */

/** @type {(tag: string, attributes?: Attributes, ...children: Child[]) => Element} */
export const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

/** @type {(tag: string, attributes?: Attributes, ...children: Child[]) => Element} */
export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** @type {(element: Element, attributes: Attributes, children: Child[]) => Element} */
function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children);
  return element;
}

/** @param {string | null | undefined} remedy */
export const advice = (remedy) => (remedy ? [html("div", { class: "remedy" }, `Remedy: ${remedy}`)] : []);

/** @param {string} id */
export function byId(id) {
  const element = document.getElementById(id);
  if (!element) throw new Error(`the page has no #${id}`);
  return element;
}

/**
 * Makes the parent's children like these by changing only what differs, so that a click, the focus and a selection
 * hold. A child with an id stays the same element when its place changes.
 * @param {Element} parent
 * @param {Node[]} children
 */
export function show(parent, children) {
  const focused = document.activeElement;
  for (const [index, child] of children.entries()) {
    const twin = child instanceof Element && child.id ? document.getElementById(child.id) : null;
    const here = parent.childNodes[index] ?? null;
    const old = twin ?? (here instanceof Element && here.id ? null : here);
    const kept = old?.nodeName === child.nodeName ? old : child;
    if (kept !== here) parent.insertBefore(kept, here);
    if (kept !== child && !kept.isEqualNode(child)) update(kept, child);
  }
  while (parent.childNodes.length > children.length) parent.lastChild?.remove();
  if (focused instanceof HTMLElement && focused !== document.activeElement) focused.focus({ preventScroll: true });
}

/** @type {(old: Node, model: Node) => void} */
function update(old, model) {
  if (old instanceof Element && model instanceof Element) {
    for (const name of old.getAttributeNames()) if (!model.hasAttribute(name)) old.removeAttribute(name);
    for (const { name, value } of model.attributes) old.setAttribute(name, value);
    show(old, [...model.childNodes]);
  } else {
    old.nodeValue = model.nodeValue;
  }
}
