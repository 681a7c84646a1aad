import { expect, test } from 'vitest';
import { ALICE, BOB, codesOf, eventually, expectBody, MiB, startRig, times, USERS } from './rig.js';

/** Far more than the kernel's socket buffers take. */
const FLOOD = 'BODY <large@a>\r\n'.repeat(500);

test('a client that never reads holds about limits.session_buffers, and no connection', async () => {
  const { provider, proxy, status } = await startRig({ limits: { session_buffers: '2 MiB' } });
  provider.addArticle({ id: '<large@a>', size: 500_000 });
  const [stuck, other] = await Promise.all([proxy.connect(), proxy.connect()]);
  stuck.pause();
  stuck.write(FLOOD);
  await eventually(() => proxy.snapshot().buffers.replies).toBeGreaterThan(MiB);
  for (let round = 0; round < 100; round++) {
    expect(await other.code('BODY <1@a>')).toBe(222);
    expect(proxy.snapshot().buffers.replies).toBeLessThan(4 * MiB);
  }
  await eventually(status).toMatchObject({ inFlight: 0, queued: 0 });
  expect(provider.total).toBe(1);
});

test('a client that never reads is dropped after timeouts.write, and its buffers are freed', async () => {
  const { provider, proxy } = await startRig({ timeouts: { write: '200ms' } });
  provider.addArticle({ id: '<large@a>', size: 500_000 });
  const stuck = await proxy.connect();
  stuck.pause();
  stuck.write(FLOOD);
  await proxy.waitForLog(({ level, setting }) => level === 'warn' && setting === 'timeouts.write');
  expect(proxy.snapshot().counters.sessionsClosed['timeouts.write']).toBe(1);
  expect(proxy.snapshot()).toMatchObject({ sessions: 0, buffers: { replies: 0 } });
});

/** Eight sessions of Alice's have stopped reading, and more of them wait for memory than have it. */
async function shortOfMemory(config: Record<string, unknown> = {}) {
  const rig = await startRig({
    users: USERS,
    limits: { buffers: '8 MiB' },
    backend: { max_connections: 4 },
    ...config,
  });
  const article = rig.provider.addArticle({ id: '<large@a>', size: 1_500_000 });
  const slow = await Promise.all(times(8, () => rig.proxy.connect({ login: ALICE })));
  for (const client of slow) client.pause();
  const replies = slow.map((client) => client.pipeline(times(5, () => 'BODY <large@a>')));
  for (const wait of replies) wait.catch(() => {});
  await rig.proxy.waitForLog(({ level, setting }) => level === 'warn' && setting === 'limits.buffers');
  return { ...rig, article, slow, replies };
}

test('commands in flight count toward limits.buffers', async () => {
  const { provider, proxy, status } = await startRig({
    backend: { max_connections: 20, pipeline: 1 },
    limits: { buffers: '32 MiB' },
  });
  const clients = await Promise.all(times(20, () => proxy.connect()));
  await clients[0].command('BODY <1@a>');
  const held = provider.hold('BODY');
  const ids = (client: number) => times(2, (index) => `BODY <${client}.${index}@missing>`);
  const replies = Promise.all(clients.map((client, index) => client.pipeline(ids(index))));
  await held.reached(7);
  expect(await (await proxy.connect()).code('STAT <1@a>')).toBe(223);
  // Until many replies have shown otherwise, each may be about the 4 MiB that are held whole.
  expect(status()).toMatchObject({ inFlight: 7, queued: 0 });
  held.release();
  expect(codesOf((await replies).flat())).toEqual(times(40, () => 430));
});

test('clients that do not read cannot use up limits.buffers for other users or for readers', async () => {
  const { proxy, provider } = await shortOfMemory();
  const reader = await proxy.connect({ login: ALICE });
  const answers = await reader.pipeline(['GROUP a', 'OVER 1-', 'ARTICLE 1', 'HEAD 2', 'BODY <3@a>', 'LIST']);
  expect(codesOf(answers)).toEqual([211, 224, 220, 221, 222, 215]);
  const article = provider.addArticle({ size: 300_000 });
  expectBody(await (await proxy.connect({ login: BOB })).command(`BODY ${article.id}`), article);
  expect(proxy.snapshot().buffers.replies).toBeLessThanOrEqual(8 * MiB);
});

test('a wait for memory ends no session and fails no command, whatever the timeouts', async () => {
  const timeouts = { queue: '500ms', idle: '500ms' };
  const { proxy, article, slow, replies } = await shortOfMemory({ timeouts });
  await (await proxy.connect({ login: BOB })).waitForClose();
  for (const client of slow) client.resume();
  for (const reply of (await Promise.all(replies)).flat()) expectBody(reply, article);
});

test('sessions that end while they wait for memory leave all of it free', async () => {
  const { proxy, article } = await shortOfMemory();
  for (const { id } of proxy.sessions()) proxy.endSession(id);
  expectBody(await (await proxy.connect({ login: ALICE })).command('BODY <large@a>'), article);
  await eventually(() => proxy.snapshot().buffers.replies).toBe(0);
});

test('replies that wait behind a retried one cannot deadlock it by filling limits.buffers', async () => {
  const { provider, proxy } = await startRig({
    backend: { max_connections: 4, min_connections: 4, pipeline: 1 },
    limits: { buffers: '4 MiB' },
    hedge: 0,
  });
  const client = await proxy.connect();
  // After many small articles, too little is reserved for the large ones.
  await client.pipeline(times(300, () => 'BODY <1@a>'));
  const articles = times(4, () => provider.addArticle({ size: 2 * MiB }));
  const first = provider.hold(`BODY ${articles[0].id}`, { times: 1 });
  const replies = client.pipeline(articles.map(({ id }) => `BODY ${id}`));
  const turn = await first.reached();
  await eventually(() => proxy.snapshot().buffers.replies).toBeGreaterThan(6 * MiB);
  turn.reset();
  (await replies).forEach((reply, index) => expectBody(reply, articles[index]));
});

test('buffers smaller than one article only slow pipelining clients down', async () => {
  const limits = { buffers: '100 KB', session_buffers: '50 KB' };
  const { provider, proxy } = await startRig({ backend: { max_connections: 2 }, limits });
  await Promise.all(
    times(8, async () => {
      const articles = times(6, () => provider.addArticle({ size: 200_000 }));
      const replies = await (await proxy.connect()).pipeline(articles.map(({ id }) => `BODY ${id}`));
      replies.forEach((reply, index) => expectBody(reply, articles[index]));
    }),
  );
  await eventually(() => proxy.snapshot().buffers.replies).toBe(0);
  await proxy.stop();
  await eventually(() => proxy.snapshot().buffers.slabsUsed).toBe(0);
});

test('a limit that ends a session or turns one away is a warning that names it, and is counted', async () => {
  const users = [{ ...USERS[0], quota: '1 kB' }];
  const { provider, proxy } = await startRig({ users, limits: { clients: 1 } });
  const fetch = `BODY ${provider.addArticle({ size: 2000 }).id}`;
  const client = await proxy.connect({ login: ALICE });
  await proxy.connect().catch(() => {});
  expect([await client.code(fetch), await client.code(fetch)]).toEqual([222, 400]);
  await proxy.waitForLog(/session ended/);
  expect(proxy.findLogs(({ level, address }) => level === 'warn' && address !== undefined)).toMatchObject([
    { msg: 'client refused', setting: 'limits.clients' },
    { msg: 'session ended', setting: 'quota', user: 'alice' },
  ]);
  const { sessionsRefused, sessionsClosed } = proxy.snapshot().counters;
  expect([sessionsRefused['limits.clients'], sessionsClosed.quota]).toEqual([1, 1]);
});
