// The parts of the page that anyone who can reach it may see.
import { byId, h, show } from './dom.js';
import { bar, button, pill, quotaBar, table } from './widgets.js';
import { STATE_WORDING } from '../states.js';
import * as say from '../wording.js';

export function showHeader(status) {
  const { version, mode, time, startedAt, clearance, tokenSet } = status;
  show('about', `${version} · ${mode} · up ${say.duration(time - startedAt)}`);
  show('verdict', pill(say.verdict(status)));
  show(
    'controls',
    clearance === 'token' && [button('reload', 'Reload settings'), button('lock', 'Lock')],
    clearance !== 'token' && tokenSet && button('unlock', 'Enter token'),
    !tokenSet && h('span.muted', 'Set ', h('code', 'admin.token'), ' for actions'),
  );
}

export function showTiles(status, before) {
  const speed = (format, read) => {
    const value = say.perSecond(before, status, read);
    return value === undefined ? '–' : format(value);
  };
  const tile = (label, value, note) =>
    h('div.card', h('dt', label), h('dd.figure', value), h('dd.muted', note));
  const { traffic, cache, backends } = status;
  const open = backends.reduce((sum, backend) => sum + say.openConnections(backend), 0);
  const cached = cache.memoryBytes + cache.diskBytes;
  show(
    'tiles',
    tile(
      'To clients',
      speed(say.rate, (s) => s.traffic.toClients),
      `${say.bytes(traffic.toClients)} since start`,
    ),
    tile(
      'From providers',
      speed(say.rate, (s) => s.traffic.fromProviders),
      `${say.bytes(traffic.fromProviders)} since start`,
    ),
    tile(
      'Sessions',
      say.number(status.sessions),
      `on ${say.number(open)} connection${open === 1 ? '' : 's'}`,
    ),
    tile(
      'Commands',
      speed(
        (value) => `${say.number(value)}/s`,
        (s) => s.commands,
      ),
      `${say.number(status.commands)} since start`,
    ),
    cached + cache.hits > 0 && tile('Cache hits', say.hitRate(cache), `${say.bytes(cached)} held`),
  );
}

export function showBackends(status, before) {
  show(
    'backends',
    status.backends.map((backend) => {
      const read = ({ backends }) => backends.find(({ name }) => name === backend.name)?.bytesReceived;
      return backendCard(backend, say.perSecond(before, status, read), status.clearance === 'token');
    }),
  );
}

function backendCard(backend, speed, mayAct) {
  const { name, state, connections, maxConnections, usage } = backend;
  const line = (label, value) => h('div.line', h('span.muted', label), h('span', value));
  const fact = (label, value) => h('div', h('dt', label), h('dd', value));
  const [action, verb] = state === 'disabled' ? ['enable', 'Enable'] : ['disable', 'Disable'];
  const wording = STATE_WORDING[state];
  return h(
    'article.card.backend',
    h(
      'div.heading',
      h('div', h('h3', name), h('p.muted', `Tier ${backend.tier}${backend.optional ? ' · optional' : ''}`)),
      pill(wording),
      mayAct && button(action, verb, { 'data-name': name, 'aria-label': `${verb} ${name}` }),
    ),
    backend.reason && h(`p.reason.${wording.tone}`, backend.reason),
    line('Pool', `${connections.busy} busy, ${connections.idle} idle of ${maxConnections}`),
    bar(
      maxConnections,
      ['busy', connections.busy],
      ['idle', connections.idle],
      ['off', connections.opening + connections.closing],
    ),
    line(usage.quota === null ? 'Used, no quota' : 'Quota', say.usage(usage)),
    quotaBar(usage) ?? bar(0),
    h(
      'dl.facts',
      fact('Speed', speed === undefined ? '–' : say.rate(speed)),
      fact('Queued', say.number(backend.queued)),
      fact('Found', say.hitRate(backend)),
      fact('Gaps filled', say.number(backend.fills)),
    ),
  );
}

export function showWorkers({ workers }) {
  byId('workers').hidden = workers.length === 0;
  const columns = [
    ['Worker', 'name', (worker) => `Worker ${worker.id}`],
    ['Sessions', 'number', (worker) => say.number(worker.sessions)],
    ['Memory', 'number', (worker) => say.bytes(worker.residentBytes)],
    ['CPU time', 'number', (worker) => say.duration(worker.cpuSeconds * 1000)],
  ];
  show('workers', h('div.heading', h('h2', 'Workers')), table(columns, workers));
}
