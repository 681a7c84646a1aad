import { h } from './dom.js';

export const pill = ({ label, tone }) => h(`span.pill.${tone}`, label);

export const button = (action, label, attributes = {}) =>
  h('button', { type: 'button', 'data-action': action, ...attributes }, label);

export const empty = (text) => h('p.empty', text);

/** `parts` are [style, amount] pairs, laid end to end. SVG, because the page's policy forbids inline styles. */
export function bar(total, ...parts) {
  let start = 0;
  const rects = parts.map(([style, amount]) => {
    const width = total > 0 ? Math.min(100 - start, (100 * amount) / total) : 0;
    const rect = h(`rect.${style}`, { x: `${start}%`, width: `${width}%`, height: '100%' });
    start += width;
    return rect;
  });
  return h('svg.bar', { 'aria-hidden': true }, rects);
}

export function quotaBar({ used, quota }) {
  if (quota === null) return undefined;
  return bar(quota, [used >= quota ? 'bad' : used >= 0.9 * quota ? 'warn' : 'good', used]);
}

/** `columns` are [heading, style, cell] triples. On a phone, cells show their heading beside them. */
export function table(columns, rows) {
  const headings = columns.map(([heading, style]) => h(`th.${style}`, { scope: 'col' }, heading));
  const cells = (row) =>
    columns.map(([heading, style, cell]) => h(`td.${style}`, { 'data-label': heading }, cell(row)));
  return h(
    'table',
    h('thead', h('tr', headings)),
    h(
      'tbody',
      rows.map((row) => h('tr', cells(row))),
    ),
  );
}
