import { once } from 'node:events';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { WITH_TOKEN } from './http.js';
import { backend, session, startStaged } from './staged.js';

test('every file that the page names is served, and its script carries the licence of uPlot', async () => {
  const { ask } = await startStaged();
  const names = [...(await ask('/')).text.matchAll(/(?:href|src)="([^"]+)"/g)].map(([, name]) => name);
  expect(names).toContain('page/main.js');
  for (const name of names) expect([name, (await ask(`/${name}`)).status]).toEqual([name, 200]);
  expect((await ask('/page/main.js')).text).toMatch(
    /^\/\*! Includes uPlot.*Leon Sorokin.*Permission is hereby granted/s,
  );
});

test('it is ready while any backend is in service, and says why when it is not', async () => {
  const { ask, seen, control } = await startStaged();
  const answer = (path: string) => ask(path).then((reply) => `${reply.status} ${reply.text.trim()}`);

  seen.backends = [backend('main', { state: 'down' }), backend('block', { state: 'full' })];
  expect(await answer('/readyz')).toBe('200 ready');
  seen.backends[1].state = 'out_of_quota';
  expect(await answer('/readyz')).toBe(
    '503 not ready: no backend is in service (main: down, block: out_of_quota)',
  );
  expect(await answer('/readyz?exclude=backends')).toBe('200 ready');

  control.stopping = true;
  expect(await answer('/readyz?exclude=backends')).toBe('503 not ready: shutting down');
  expect(await answer('/healthz')).toBe('200 ok');
});

test('the list of sessions is limited, and says when it is cut', async () => {
  const { ask, sessions } = await startStaged();
  sessions.push(session('2', { user: undefined }));
  expect((await ask('/api/sessions?limit=1')).json).toMatchObject({
    sessions: [{ id: '1' }],
    truncated: true,
  });
  expect((await ask('/api/sessions?limit=2')).json).toMatchObject({
    sessions: [{ user: 'alice' }, { user: null }],
    truncated: false,
  });
  for (const limit of ['0', '-1', '1.5', 'all', '100001', '']) {
    expect((await ask(`/api/sessions?limit=${limit}`)).status).toBe(400);
  }
});

test('a name in a path may hold any character', async () => {
  const { ask, control } = await startStaged();
  await ask(`POST /api/backends/${encodeURIComponent('eu/ü? #1')}/disable`, WITH_TOKEN);
  expect(control.setBackendEnabled.mock.calls).toEqual([['eu/ü? #1', false]]);
});

test.each([
  ['/nothing', 404],
  ['//', 404],
  ['/page/none.js', 404],
  ['/page/../server.js', 404],
  ['/page/..%2Fserver.js', 404],
  ['/api/reload', 405],
  ['PUT /metrics', 405],
  ['POST /api/backends/%E0%A4/disable', 400],
])('%s gets %i and a reason', async (line, status) => {
  const reply = await (await startStaged()).ask(line, WITH_TOKEN);
  expect([reply.status, reply.json]).toEqual([status, { error: expect.any(String) }]);
});

test('HEAD works wherever GET does', async () => {
  expect(await (await startStaged()).ask('HEAD /healthz')).toMatchObject({ status: 200, text: '' });
});

test('large bodies and headers are refused before anything is done', async () => {
  const { ask, control } = await startStaged();
  expect((await ask('POST /api/reload', WITH_TOKEN, 'x'.repeat(1025))).status).toBe(413);
  expect((await ask('POST /api/reload', { ...WITH_TOKEN, filler: 'x'.repeat(17_000) })).status).toBe(431);
  expect(control.reload).not.toHaveBeenCalled();
  expect((await ask('POST /api/reload', WITH_TOKEN, '{}')).status).toBe(200);
});

test('a request that is never finished is ended, and holds up no other', async () => {
  const { ask, port } = await startStaged();
  const unfinished = ['', 'GET / HTTP/1.1\r\n', 'POST / HTTP/1.1\r\nHost: x\r\nContent-Length: 9\r\n\r\n'];
  const replies = unfinished.map(async (start) => {
    const socket = connect(port, '127.0.0.1');
    await once(socket, 'connect');
    socket.write(start);
    return (await text(socket)).slice(0, 12);
  });
  expect((await ask('/healthz')).status).toBe(200);
  expect(await Promise.all(replies)).toEqual(unfinished.map(() => 'HTTP/1.1 408'));
});

test('a failure inside is a 500 whose cause goes only to the log', async () => {
  const { ask, control, logs } = await startStaged();
  control.observe.mockRejectedValueOnce(new Error('worker 2 is gone'));
  const reply = await ask('/metrics');
  expect(reply.status).toBe(500);
  expect(reply.text).not.toContain('worker 2');
  expect(logs.find('admin request failed')).toMatchObject([{ error: 'worker 2 is gone' }]);
  expect((await ask('/metrics')).status).toBe(200);
});

test('a reload that closes the listener still gets its answer', async () => {
  const { ask, admin, control } = await startStaged();
  control.reload.mockImplementationOnce(() => admin.close().then(() => ({ ok: true, notes: [] })));
  expect((await ask('POST /api/reload', WITH_TOKEN)).json).toEqual({ ok: true, notes: [] });
  await expect(ask('/healthz')).rejects.toThrow('ECONNREFUSED');
});
