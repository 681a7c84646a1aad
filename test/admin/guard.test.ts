import { expect, test } from 'vitest';
import { clearanceOf } from '../../src/admin/guard.js';
import { TOKEN, WITH_TOKEN } from './http.js';
import { backend, startStaged } from './staged.js';

const ACTIONS = [
  'POST /api/reload',
  'POST /api/backends/main/disable',
  'POST /api/backends/main/enable',
  'DELETE /api/sessions/1',
  'POST /api/speed-limit?rate=5MB/s&for=1h',
  'DELETE /api/speed-limit',
];
const READS = ['/', '/healthz', '/readyz', '/metrics', '/api/status', '/api/usage', '/api/sessions'];

const actionsTaken = ({ reload, setBackendEnabled, endSession, overrideSpeed }) =>
  [reload, setBackendEnabled, endSession, overrideSpeed].flatMap((action) => action.mock.calls).length;

test.each(ACTIONS)('%s needs the token, also on loopback', async (action) => {
  const { ask, control } = await startStaged();
  for (const authorization of ['', 'Bearer', 'Bearer wrong', `Bearer ${TOKEN}x`, `Basic ${TOKEN}`]) {
    const reply = await ask(action, { authorization });
    expect([reply.status, reply.headers['www-authenticate']]).toEqual([401, 'Bearer realm="nntp-proxy"']);
  }
  expect(actionsTaken(control)).toBe(0);
  expect((await ask(action, WITH_TOKEN)).status).toBe(200);
  expect(actionsTaken(control)).toBe(1);
});

test('without admin.token nothing unlocks an action, and the refusal says what to set', async () => {
  const { ask, control } = await startStaged();
  for (const token of [undefined, '']) {
    control.settings.admin.token = token;
    for (const authorization of ['', 'Bearer ', 'Bearer undefined']) {
      const reply = await ask('POST /api/reload', { authorization });
      expect([reply.status, reply.json.error]).toEqual([403, expect.stringContaining('Set admin.token')]);
    }
  }
  expect(actionsTaken(control)).toBe(0);
});

test('a changed token holds from the next request', async () => {
  const { ask, control } = await startStaged();
  control.settings.admin.token = 'new';
  expect((await ask('POST /api/reload', WITH_TOKEN)).status).toBe(401);
  expect((await ask('POST /api/reload', { authorization: 'bearer new' })).status).toBe(200);
});

test('wrong tokens are logged once a minute, without the token', async () => {
  const { ask, logs } = await startStaged();
  for (let round = 0; round < 3; round++) await ask('/metrics', { authorization: 'Bearer hunter2' });
  expect(logs.find('admin request with a wrong token')).toMatchObject([{ address: '127.0.0.1' }]);
  expect(logs.text).not.toContain('hunter2');
});

test.each([
  ['a name that was rebound to loopback', { host: 'rebound.example:9119' }],
  ['a name that only starts like loopback', { host: '127.0.0.1.example' }],
  ['a reverse proxy on this machine', { 'x-forwarded-for': '203.0.113.5' }],
])('a request through %s gets figures, but no name or address', async (_, headers) => {
  const { ask, seen, control } = await startStaged();
  seen.backends = [backend('main', { state: 'down', reason: 'alice is logged in from 192.0.2.7' })];
  seen.ledgerProblem = 'Redis at 192.0.2.7 is away';
  control.reloads.lastError = 'user alice has no password';

  const replies = await Promise.all(READS.map((path) => ask(path, headers)));
  expect(replies.map(({ status }) => status)).toEqual([200, 200, 503, 200, 200, 401, 401]);
  for (const { text } of replies) expect(text).not.toMatch(/alice|192\.0\.2\.7/);
  for (const path of READS.slice(3)) {
    expect((await ask(path, { ...headers, ...WITH_TOKEN })).text).toContain('alice');
    expect((await ask(path)).text).toContain('alice');
  }
});

test.each([
  ['127.0.0.1', 'localhost:9119', 'local'],
  ['127.0.0.1', '127.0.0.1', 'local'],
  ['::1', '[::1]:9119', 'local'],
  ['127.0.0.1', undefined, 'public'],
  ['127.0.0.1', 'localhost:9119@rebound.example', 'public'],
  ['0.0.0.0', 'localhost:9119', 'public'],
  ['::', '[::1]:9119', 'public'],
  ['192.0.2.1', '127.0.0.1:9119', 'public'],
])('a listener on %s takes Host %s without a token as %s', (listener, host, clearance) => {
  expect(clearanceOf({ host }, listener, TOKEN)).toBe(clearance);
});

test.each([
  { 'sec-fetch-site': 'cross-site' },
  { 'sec-fetch-site': 'same-site' },
  { origin: 'http://other.example' },
  { origin: 'http://127.0.0.1:1' },
  { origin: 'null' },
])('a request with %o is refused, token or not', async (headers) => {
  const { ask, control } = await startStaged();
  for (const line of [...READS, ...ACTIONS, 'OPTIONS /api/reload']) {
    const reply = await ask(line, { ...headers, ...WITH_TOKEN });
    expect(reply.status, line).toBe(403);
    expect(Object.keys(reply.headers).join()).not.toContain('access-control');
  }
  expect(actionsTaken(control)).toBe(0);
});

test('the page itself may act, and a link from elsewhere may open it', async () => {
  const { ask, port } = await startStaged();
  expect((await ask('POST /api/reload', { origin: `http://127.0.0.1:${port}`, ...WITH_TOKEN })).status).toBe(
    200,
  );
  const behindProxy = { origin: 'https://news.example', 'sec-fetch-site': 'same-origin' };
  expect((await ask('POST /api/reload', { ...behindProxy, ...WITH_TOKEN })).status).toBe(200);

  const link = { 'sec-fetch-site': 'cross-site', 'sec-fetch-dest': 'document' };
  const page = await ask('/', link);
  expect(page.status).toBe(200);
  expect(page.headers['content-security-policy']).toMatch(/default-src 'none'.*frame-ancestors 'none'/);
  expect((await ask('/api/status', link)).status).toBe(403);
});
