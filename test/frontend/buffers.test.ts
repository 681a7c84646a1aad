import { expect, test } from 'vitest';
import { ALICE, BOB, eventually, expectBody, MiB, startRig, times, USERS } from './rig.js';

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
  await proxy.waitForLog(/timeouts\.write/);
  expect(proxy.snapshot()).toMatchObject({ sessions: 0, buffers: { replies: 0 } });
});

test('clients that never read cannot use up limits.buffers for everyone', async () => {
  const { provider, proxy } = await startRig({
    users: USERS,
    limits: { buffers: '4 MiB' },
    timeouts: { write: '4s' },
  });
  const article = provider.addArticle({ id: '<large@a>', size: 500_000 });
  for (const stuck of await Promise.all(times(4, () => proxy.connect({ login: ALICE })))) {
    stuck.pause();
    stuck.write(FLOOD);
  }
  await proxy.waitForLog(/limits\.buffers/);
  for (const login of [BOB, ALICE])
    expectBody(await (await proxy.connect({ login })).command('BODY <large@a>'), article);
});

test('replies that wait behind a retried one cannot deadlock it by filling limits.buffers', async () => {
  const { provider, proxy } = await startRig({
    backend: { max_connections: 4, min_connections: 4, pipeline: 1 },
    limits: { buffers: '4 MiB' },
  });
  const articles = times(4, () => provider.addArticle({ size: 2 * MiB }));
  const first = provider.hold(`BODY ${articles[0].id}`, { times: 1 });
  const replies = (await proxy.connect()).pipeline(articles.map(({ id }) => `BODY ${id}`));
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
