/* global document */
// Strings only ever become text nodes or attribute values, so nobody's name can turn into markup.

const SVG_TAGS = new Set(['svg', 'g', 'path', 'rect', 'line', 'circle', 'text']);

export const byId = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

/** `h('td.number', { title }, ...children)`; the attributes may be left out, and so may any child. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split('.');
  const node = SVG_TAGS.has(tag)
    ? document.createElementNS('http://www.w3.org/2000/svg', tag)
    : document.createElement(tag);
  if (classes.length > 0) node.setAttribute('class', classes.join(' '));
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...present(children));
  return node;
}

/** Gives an element these children, changing only what differs, so that focus and selections survive. */
export function show(id, ...children) {
  patchChildren(byId(id), h('div', children));
}

function patchChildren(target, wanted) {
  const nodes = [...wanted.childNodes];
  while (target.childNodes.length > nodes.length) target.lastChild.remove();
  nodes.forEach((node, index) => {
    const old = target.childNodes[index];
    if (!old) target.append(node);
    else if (old.nodeName !== node.nodeName) old.replaceWith(node);
    else if (!old.isEqualNode(node)) patch(old, node);
  });
}

function patch(old, node) {
  if (node.nodeType === node.TEXT_NODE) {
    old.data = node.data;
    return;
  }
  for (const name of old.getAttributeNames()) if (!node.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of node.attributes) old.setAttribute(name, value);
  patchChildren(old, node);
}
