import { expect, test } from 'vitest';
import { codesOf, eventually, expectBody, MiB, startRig, times } from './rig.js';

const LARGE = 5 * MiB;
/** More than the proxy and the kernel's socket buffers hold together. */
const HUGE = 24 * MiB;

function hugeBody() {
  return Buffer.alloc(HUGE, `${'x'.repeat(1022)}\r\n`);
}

test('a reply under 4 MiB is held until it is whole, so a break just before its end is unseen', async () => {
  const { provider, proxy } = await startRig();
  const article = provider.addArticle({ size: 4 * MiB - 100 });
  provider.interceptOnce('BODY', (turn) => turn.cut(-2));
  expectBody(await (await proxy.connect()).command(`BODY ${article.id}`), article);
  expect(provider.received('BODY')).toHaveLength(2);
});

test('a larger one reaches the client before the provider has finished it', async () => {
  const { provider, proxy } = await startRig();
  const article = provider.addArticle({ size: 6 * MiB });
  const client = await proxy.connect();
  provider.interceptOnce('BODY', async (turn) => {
    await turn.send(turn.usual().subarray(0, LARGE));
    await eventually(() => client.unread.length).toBeGreaterThan(MiB);
    await turn.send(turn.usual().subarray(LARGE));
  });
  expectBody(await client.command(`BODY ${article.id}`), article);
  expect(await client.code('STAT <1@a>')).toBe(223);
  expect(provider.total).toBe(1);
});

test.each([undefined, 'implicit', 'starttls'] as const)(
  'a client that pauses holds the provider back, and then gets the rest (tls: %s)',
  async (tls) => {
    const { provider, proxy } = await startRig({ provider: { tls }, backend: { max_connections: 2 } });
    const article = provider.addArticle({ body: hugeBody() });
    const [client, other] = await Promise.all([proxy.connect(), proxy.connect()]);
    client.pause();
    const reply = client.command(`BODY ${article.id}`);
    await eventually(() => proxy.snapshot().buffers.replies).toBeGreaterThan(0);
    for (let round = 0; round < 100; round++) expect(await other.code('STAT <1@a>')).toBe(223);
    expect(proxy.snapshot().backends[0].usage.used).toBeLessThan(18 * MiB);
    expect(proxy.snapshot().buffers.slabsUsed).toBeLessThan(8 * MiB);
    client.resume();
    expectBody(await reply, article);
  },
);

test('a break after the client has seen a part closes the client, with no terminator or second reply', async () => {
  const { provider, proxy } = await startRig();
  const article = provider.addArticle({ size: 6 * MiB });
  const client = await proxy.connect();
  provider.interceptOnce('BODY', async (turn) => {
    await turn.send(turn.usual().subarray(0, LARGE));
    await eventually(() => client.unread.length).toBeGreaterThan(0);
    turn.connection.close();
  });
  client.send(`BODY ${article.id}`, 'STAT <1@a>');
  const seen = await client.waitForClose();
  const part = seen.subarray(seen.indexOf('\r\n') + 2);
  expect(part.length).toBeGreaterThan(0);
  expect(part.equals(article.body.subarray(0, part.length))).toBe(true);
  expect(provider.received('BODY')).toHaveLength(1);
});

test('a stream that breaks while it waits its turn spoils no earlier reply, and never looks whole', async () => {
  const { provider, proxy, status } = await startRig({ backend: { max_connections: 2, min_connections: 2 } });
  await eventually(() => status().connections.idle).toBe(2);
  const article = provider.addArticle({ size: 6 * MiB });
  const first = provider.hold('BODY <1@a>');
  provider.intercept(`BODY ${article.id}`, (turn) => turn.cut(LARGE));
  const client = await proxy.connect();
  client.send('BODY <1@a>', `BODY ${article.id}`);
  await eventually(() => [...proxy.snapshot().counters.backends.values()][0].bytesReceived).toBeGreaterThan(
    4 * MiB,
  );
  first.release();
  expect((await client.read()).lines).toEqual(['The body of <1@a>']);
  expect((await client.waitForClose()).includes('\r\n.\r\n')).toBe(false);
});

test('a command pipelined behind a stream does not wait for that stream’s reader', async () => {
  const { provider, proxy, status } = await startRig({ backend: { max_connections: 2, min_connections: 2 } });
  await eventually(() => status().connections.idle).toBe(2);
  const article = provider.addArticle({ body: hugeBody() });
  const [stuck, other, ...searchers] = await Promise.all(times(4, () => proxy.connect()));
  // Nothing is pipelined behind a session that has yet to show that its articles are small.
  await stuck.command('BODY <2@a>');
  // Both commands wait in the queue and go out together, since nothing is put behind a reply that is overdue.
  const [long, short] = [/^LIST ACTIVE.TIMES/, /^LIST NEWSGROUPS/].map((match) => provider.hold(match));
  searchers[0].send('LIST ACTIVE.TIMES');
  searchers[1].send('LIST NEWSGROUPS');
  await Promise.all([long.reached(), short.reached()]);
  stuck.pause();
  stuck.send(`BODY ${article.id}`);
  await eventually(() => status().queued).toBe(1);
  const reply = other.command('BODY <1@a>');
  await eventually(() => status().queued).toBe(2);
  const held = provider.hold(`BODY ${article.id}`);
  short.release();
  const { connection } = await held.reached();
  await provider.until(() => connection.backlog.length === 1);
  held.release();
  long.release();
  expect((await reply).lines).toEqual(['The body of <1@a>']);
  expect(proxy.snapshot().sessions).toBe(4);
});

test('over a pool of 1, a client may pipeline large and small replies in any order', async () => {
  const { provider, proxy } = await startRig();
  const articles = [LARGE, 100, LARGE, LARGE, 100].map((size) => provider.addArticle({ size }));
  const replies = await (await proxy.connect()).pipeline(articles.map(({ id }) => `BODY ${id}`));
  replies.forEach((reply, index) => expectBody(reply, articles[index]));
});

test('over a pool of 1, a stream that shuts out the command before it is ended, and fetched again unseen', async () => {
  const { provider, proxy } = await startRig({ provider: { groups: { a: 3 } }, timeouts: { queue: '5s' } });
  const article = provider.addArticle({ size: 12 * MiB });
  const client = await proxy.connect();
  await client.pipeline(['GROUP a', 'NEXT']);
  // NEXT from a cancelled article takes further commands, which queue up behind the stream.
  provider.cancel('<2@a>');
  const [next, body] = await client.pipeline(['NEXT', `BODY ${article.id}`]);
  expect(next.line).toBe('223 3 <3@a>');
  expectBody(body, article);
  expect(provider.received('BODY')).toHaveLength(2);
});

test('over a pool of 1, a client that stops reading a stream gives way to those who wait', async () => {
  const { provider, proxy } = await startRig({ timeouts: { queue: '2s' } });
  const article = provider.addArticle({ body: hugeBody() });
  const [stuck, other] = await Promise.all([proxy.connect(), proxy.connect()]);
  stuck.pause();
  stuck.send(`BODY ${article.id}`);
  await eventually(() => proxy.snapshot().buffers.replies).toBeGreaterThan(0);
  expect(await other.code('BODY <1@a>')).toBe(222);
  stuck.resume();
  expect((await stuck.waitForClose()).includes('\r\n.\r\n')).toBe(false);
  expect(provider.peak).toBe(1);
});

test('a client that leaves in mid-stream frees the connection and the buffers', async () => {
  const { provider, proxy } = await startRig();
  const article = provider.addArticle({ body: hugeBody() });
  const client = await proxy.connect();
  client.send(`BODY ${article.id}`);
  await client.readLine();
  client.close();
  expect(await (await proxy.connect()).code('BODY <1@a>')).toBe(222);
  await eventually(() => proxy.snapshot().buffers).toMatchObject({ replies: 0, slabsUsed: MiB / 4 });
});

test('downloaders whose articles are known to be large do not make the provider send them twice', async () => {
  const { provider, proxy } = await startRig();
  const { body } = provider.addArticle({ size: LARGE });
  const clients = await Promise.all(times(4, () => proxy.connect()));
  for (const client of clients) await client.command(`BODY ${provider.addArticle({ body }).id}`);
  const replies = await Promise.all(
    clients.map((client) => client.command(`BODY ${provider.addArticle({ body }).id}`)),
  );
  expect(codesOf(replies)).toEqual([222, 222, 222, 222]);
  expect(provider.received('BODY')).toHaveLength(8);
});

test('an overview of over 4 MiB is streamed whole, and the session keeps its place', async () => {
  const { provider, proxy } = await startRig();
  const block = Buffer.alloc(LARGE, `1\t${'s'.repeat(124)}\r\n`);
  provider.intercept('XOVER', () =>
    Buffer.concat([Buffer.from('224 Follows\r\n'), block, Buffer.from('.\r\n')]),
  );
  const [, , overview, next] = await (
    await proxy.connect()
  ).pipeline(['GROUP a', 'NEXT', 'XOVER 1-', 'NEXT']);
  expect(overview.block?.equals(block)).toBe(true);
  expect(next.line).toBe('223 3 <3@a>');
});
