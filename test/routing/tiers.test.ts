import { expect, test } from 'vitest';
import { startProvider } from '../support/provider.js';
import { asked, eventually, INELIGIBLE, proxyFor, QUICK, reaches, statusOf } from './rig.js';

const full = () => startProvider({ groups: { 'a.b': 5 } });

test('tiers are asked from the lowest up, each backend once, until one has the article', async () => {
  const providers = [await full(), await full(), await startProvider(), await startProvider()];
  const order: number[] = [];
  const tiers = [5, 2, 0, 0];
  providers.forEach((provider, index) => provider.intercept('BODY', () => void order.push(tiers[index])));
  const { client } = await proxyFor(providers.map((provider, n) => provider.backend({ tier: tiers[n] })));
  expect(await client.code('BODY <1@a.b>')).toBe(222);
  expect(order.splice(0)).toEqual([0, 0, 2]);
  expect(await client.code('BODY <nowhere@a.b>')).toBe(430);
  expect(order).toEqual([0, 0, 2, 5]);
});

test('a higher tier stands in while the lower is down, and no longer', async () => {
  const [main, block] = [await full(), await full()];
  const { proxy, client } = await proxyFor([main, block.backend({ tier: 1 })], QUICK);
  await main.stop();
  expect(await client.code('BODY <1@a.b>')).toBe(222);
  await reaches(proxy, main, 'down');
  await main.restart();
  await reaches(proxy, main, 'up');
  expect(await client.code('BODY <2@a.b>')).toBe(222);
  expect(block.received('BODY')).toEqual(['BODY <1@a.b>']);
});

test('requests wait for a busy lower tier rather than go to an idle higher one', async () => {
  const [main, block] = [await full(), await full()];
  const { proxy, client } = await proxyFor([
    main.backend({ max_connections: 1, pipeline: 1 }),
    block.backend({ tier: 1 }),
  ]);
  const held = main.hold('BODY');
  client.send('BODY <1@a.b>', 'BODY <2@a.b>', 'BODY <3@a.b>');
  await held.reached();
  await eventually(() => expect(statusOf(proxy, main).queued).toBe(2));
  held.release();
  for (let reply = 0; reply < 3; reply++) expect((await client.read()).code).toBe(222);
  expect(asked('BODY', main, block)).toEqual([3, 0]);
});

test('a wait that runs out is no reason for a higher tier either', async () => {
  const [main, block] = [await full(), await full()];
  const { proxy, client } = await proxyFor(
    [main.backend({ max_connections: 1, pipeline: 1 }), block.backend({ tier: 1 })],
    { timeouts: { queue: '300ms' } },
  );
  const held = main.hold('BODY');
  client.send('BODY <1@a.b>');
  await held.reached();
  expect(await (await proxy.connect()).code('BODY <2@a.b>')).toBe(400);
  expect(asked('BODY', block)).toEqual([0]);
  held.release();
});

test('nor is a provider that has no connection to spare', async () => {
  const [main, block] = [await startProvider({ maxConnections: 0 }), await full()];
  const { client } = await proxyFor([main, block.backend({ tier: 1 })], { timeouts: { queue: '200ms' } });
  expect(await client.code('BODY <1@a.b>')).toBe(400);
  expect(asked('BODY', block)).toEqual([0]);
});

test('one broken connection is retried on the same tier', async () => {
  const [main, block] = [await full(), await full()];
  const { client } = await proxyFor([main, block.backend({ tier: 1 })]);
  main.interceptOnce('BODY', (turn) => turn.cut(-5));
  expect(await client.code('BODY <1@a.b>')).toBe(222);
  expect(asked('BODY', main, block)).toEqual([2, 0]);
});

test('a fill_only backend is asked after a real miss, and only then, whatever its tier', async () => {
  const [block, main] = [await full(), await full()];
  main.cancel('<2@a.b>');
  const { proxy, client } = await proxyFor([block.backend({ fill_only: true }), main]);
  for (const n of [1, 2, 3]) expect(await client.code(`BODY <${n}@a.b>`)).toBe(222);
  await client.pipeline(['GROUP a.b', 'XOVER 1-5', 'BODY 1', 'LIST', 'NEWNEWS * 20000101 000000']);
  expect(block.received(/^(BODY|GROUP|XOVER|LIST|NEWNEWS)/)).toEqual(['BODY <2@a.b>']);
  expect(proxy.snapshot().counters.backends.get(block.name)).toMatchObject({ hits: 1, fills: 1 });
});

test('a backend that contributes no groups still fills gaps, and is asked for nothing else', async () => {
  const [main, block] = [await startProvider({ groups: { 'c.d': 1 } }), await full()];
  const { client } = await proxyFor([main, block.backend({ tier: 1, fill_only: true, groups: '!*' })]);
  const replies = await client.pipeline(['LIST', 'NEWNEWS * 20000101 000000', 'GROUP a.b', 'BODY <1@a.b>']);
  expect(replies.map(({ code }) => code)).toEqual([215, 230, 411, 222]);
  expect(block.received(/^(LIST|NEWNEWS|GROUP)/)).toEqual([]);
});

test.each(['down', 'disabled'])('a fill_only backend does not stand in for one that is %s', async (state) => {
  const [main, block] = [await full(), await full()];
  const { proxy, client } = await proxyFor([main, block.backend({ tier: 1, fill_only: true })], {
    ...QUICK,
    timeouts: { queue: '300ms' },
  });
  if (state === 'down') await main.stop();
  else proxy.setBackendEnabled(main.name, false);
  expect(await client.code('BODY <1@a.b>')).toBe(400);
  expect(asked('BODY', block)).toEqual([0]);
});

test.each(Object.entries(INELIGIBLE))('430 does not wait for a backend that is %s', async (_, way) => {
  const [main, block] = [await startProvider(), await full()];
  const { proxy, client } = await proxyFor([main, block.backend({ tier: 1, ...way.settings })], QUICK);
  await way.leave(proxy, block);
  expect(await client.code('BODY <1@a.b>')).toBe(430);
  expect(block.received('BODY <1@a.b>')).toEqual([]);
});

test('an optional backend that is up has its say like any other', async () => {
  const [main, block] = [await startProvider(), await full()];
  const { client } = await proxyFor([main, block.backend({ tier: 1, optional: true })]);
  expect(await client.code('BODY <1@a.b>')).toBe(222);
  block.intercept('BODY', () => '403 Spool error');
  expect(await client.code('BODY <2@a.b>')).toBe(400);
});

test('a disabled backend finishes its command, is left alone, and serves again once enabled', async () => {
  const [main, block] = [await full(), await full()];
  const { proxy, client } = await proxyFor([main, block.backend({ tier: 1 })]);
  const held = main.hold('BODY');
  client.send('BODY <1@a.b>');
  await held.reached();
  proxy.setBackendEnabled(main.name, false);
  held.release();
  expect((await client.read()).code).toBe(222);
  await main.until(() => main.open === 0);
  expect(await client.code('BODY <2@a.b>')).toBe(222);
  proxy.setBackendEnabled(main.name, true);
  expect(await client.code('BODY <3@a.b>')).toBe(222);
  expect(block.received('BODY')).toEqual(['BODY <2@a.b>']);
});

test('a second account with the same numbering is not asked for what the first lacks', async () => {
  const first = await startProvider({ name: 'first' });
  const [second, other] = [await startProvider({ store: first.store }), await full()];
  const { client } = await proxyFor([
    first,
    second.backend({ numbering: 'first', tier: 1 }),
    other.backend({ tier: 2 }),
  ]);
  expect(await client.code('BODY <1@a.b>')).toBe(222);
  expect(await client.code('BODY <nowhere@a.b>')).toBe(430);
  expect(await client.code('GROUP no.where')).toBe(411);
  expect(second.received(/^(BODY|GROUP)/)).toEqual([]);
});

test("one account's miss speaks for another of its numbering that is down", async () => {
  const first = await startProvider({ name: 'first', groups: { 'a.b': 1 } });
  const second = await startProvider({ store: first.store });
  const { client } = await proxyFor([first, second.backend({ numbering: 'first', tier: 1 })], QUICK);
  await first.stop();
  expect(await client.code('BODY <1@a.b>')).toBe(222);
  expect(await client.code('BODY <nowhere@a.b>')).toBe(430);
});
