import { byId, h, show } from './dom.js';
import { rate } from '../wording.js';

const SHORTEST_MS = 60_000;
const LONGEST_MS = 600_000;
const MARGIN = { top: 10, right: 6, bottom: 24, left: 68 };
const LINES = [
  { key: 'toClients', label: 'To clients', style: 'clients' },
  { key: 'fromProviders', label: 'From providers', style: 'providers' },
];

/** Throughput since the page was opened, over the last ten minutes at most. */
export class Chart {
  #points = [];
  #pointerX;

  constructor() {
    const area = byId('chart');
    const point = (x) => {
      this.#pointerX = x;
      this.draw();
    };
    area.addEventListener('pointermove', (event) => point(event.clientX - area.getBoundingClientRect().left));
    area.addEventListener('pointerleave', () => point(undefined));
  }

  /** `point` has a `time`, and bytes a second under each line's key. */
  add(point) {
    this.#points = [...this.#points.filter(({ time }) => point.time - time <= LONGEST_MS), point];
  }

  draw() {
    const { clientWidth: width, clientHeight: height } = byId('chart');
    const points = this.#points;
    const end = points.at(-1)?.time ?? 0;
    const span = Math.max(SHORTEST_MS, end - (points[0]?.time ?? 0));
    const step = roundUp(Math.max(4000, ...points.flatMap((p) => LINES.map(({ key }) => p[key]))) / 4);
    const right = width - MARGIN.right;
    const floor = height - MARGIN.bottom;
    const x = (time) => right - ((end - time) / span) * (right - MARGIN.left);
    const y = (value) => floor - (value / (4 * step)) * (floor - MARGIN.top);

    const grid = [0, 1, 2, 3, 4].map((n) => [
      h('line.grid', { x1: MARGIN.left, x2: right, y1: y(n * step), y2: y(n * step) }),
      h('text', { x: MARGIN.left - 8, y: y(n * step) + 4, 'text-anchor': 'end' }, n ? rate(n * step) : '0'),
    ]);
    const curves = LINES.filter(() => points.length > 1).map(({ key, style }) => {
      const d = `M${points.map((p) => `${x(p.time).toFixed(1)} ${y(p[key]).toFixed(1)}`).join('L')}`;
      const area = `${d}V${floor}H${x(points[0].time)}Z`;
      return h(`g.${style}`, h('path.area', { d: area }), h('path.curve', { d }));
    });
    const distance = (p) => Math.abs(x(p.time) - this.#pointerX);
    const picked =
      this.#pointerX === undefined ? undefined : points.toSorted((a, b) => distance(a) - distance(b))[0];
    const marker = picked && [
      h('line.marker', { x1: x(picked.time), x2: x(picked.time), y1: MARGIN.top, y2: floor }),
      LINES.map(({ key, style }) => h(`circle.${style}`, { cx: x(picked.time), cy: y(picked[key]), r: 4 })),
    ];
    const axis = ages(span, width).map(([age, label]) =>
      h('text', { x: x(end - age), y: height - 5, 'text-anchor': age ? 'middle' : 'end' }, label),
    );

    const described = { width, height, role: 'img', 'aria-label': 'Bytes a second over time' };
    show('chart', h('svg', described, h('g', grid), h('g', axis), h('g', curves), marker));
    show(
      'legend',
      picked && h('span.muted', new Date(picked.time).toLocaleTimeString()),
      LINES.map(({ key, label, style }) =>
        h(`span.key.${style}`, picked ? h('b', { title: label }, rate(picked[key])) : label),
      ),
    );
  }
}

function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10].find((factor) => factor * power >= value);
}

/** Round ages to label, as many as the width has room for. */
function ages(span, width) {
  const seconds = [15, 30, 60, 120, 300].find((s) => (width * s * 1000) / span >= 130) ?? 300;
  return Array.from({ length: Math.floor(span / 1000 / seconds) + 1 }, (_, index) => {
    const age = index * seconds;
    return [age * 1000, age === 0 ? 'now' : seconds < 60 ? `${age} s ago` : `${age / 60} min ago`];
  });
}
