// Making elements. A string only ever becomes a text node, so no name can become markup.

/** @typedef {Node | string} Child */
/** @typedef {Record<string, string | number>} Attributes */

/** @type {(element: Element, attributes: Attributes, children: Child[]) => Element} */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children);
  return element;
}

/** @type {(tag: string, attributes: Attributes, ...children: Child[]) => Element} */
export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

/** @type {(tag: string, attributes: Attributes, ...children: Child[]) => Element} */
export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** @type {(selector: string) => HTMLElement} */
export function find(selector) {
  const element = document.querySelector(selector);
  if (!(element instanceof HTMLElement)) throw new Error(`the page has no ${selector}`);
  return element;
}

/**
 * Gives an element these children. Those that have not changed stay, and so does a selection or a tooltip on them.
 * @type {(parent: Element, children: Element[]) => void}
 */
export function show(parent, children) {
  while (parent.children.length > children.length) parent.children[children.length].remove();
  children.forEach((child, index) => {
    const old = parent.children.item(index);
    if (!old) parent.append(child);
    else if (!old.isEqualNode(child)) old.replaceWith(child);
  });
}

/**
 * A coloured mark with its meaning. The colour is that of the style sheet's class `tone`.
 * @type {(tone: string, text: string) => Element}
 */
export const marked = (tone, text) => html("span", {}, html("span", { class: `mark ${tone}` }), text);
