// Strings only ever become text nodes or attribute values, so nobody's name can turn into markup.

export type Child = Node | string | false | null | undefined | Child[];
export type Attributes = Record<string, string | number>;

const SVG_TAGS = new Set(['svg', 'rect']);

export function byId(id: string): HTMLElement {
  return typedById(id, HTMLElement);
}

export function typedById<Type extends HTMLElement>(id: string, type: new () => Type): Type {
  const element = document.getElementById(id);
  if (element instanceof type) return element;
  throw new Error(`index.html has no ${type.name} #${id}`);
}

/** `h('td.number', { title }, ...children)`; the attributes may be left out, and so may any child. */
export function h(selector: string, ...content: (Attributes | Child)[]): Element {
  const [tag = 'div', ...classes] = selector.split('.');
  const node = SVG_TAGS.has(tag)
    ? document.createElementNS('http://www.w3.org/2000/svg', tag)
    : document.createElement(tag);
  if (classes.length > 0) node.setAttribute('class', classes.join(' '));
  const add = (item: Attributes | Child): void => {
    if (!item) return;
    if (Array.isArray(item)) item.forEach(add);
    else if (typeof item === 'string' || item instanceof Node) node.append(item);
    else for (const [name, value] of Object.entries(item)) node.setAttribute(name, String(value));
  };
  content.forEach(add);
  return node;
}

/** Gives an element these children, changing only what differs, so that focus and selections survive. */
export function show(id: string, ...children: Child[]): void {
  patchChildren(byId(id), h('div', children));
}

function patchChildren(target: Element, wanted: Element): void {
  const nodes = Array.from(wanted.childNodes);
  while (target.childNodes.length > nodes.length) target.lastChild?.remove();
  nodes.forEach((node, index) => {
    const old = target.childNodes[index];
    if (!old) target.append(node);
    else if (old.nodeName !== node.nodeName) old.replaceWith(node);
    else if (old.isEqualNode(node)) return;
    else if (old instanceof Element && node instanceof Element) patch(old, node);
    else old.nodeValue = node.nodeValue;
  });
}

function patch(old: Element, node: Element): void {
  // Whether a <details> is open is the reader's choice.
  const stale = old.getAttributeNames().filter((name) => name !== 'open' && !node.hasAttribute(name));
  for (const name of stale) old.removeAttribute(name);
  for (const { name, value } of Array.from(node.attributes)) old.setAttribute(name, value);
  patchChildren(old, node);
}
