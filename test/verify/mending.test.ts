import { describe, expect, test } from 'vitest';
import { eventually, QUICK, reaches } from '../routing/rig.js';
import { GREETING } from '../support/provider.js';
import { DAMAGE } from './encoder.js';
import { absent, empty, intact, notice, site, truncated, wrongCrc } from './rig.js';

describe.each(Object.entries(DAMAGE))('a copy with %s', (_, spoil) => {
  test.each([
    ['BODY', 'body'],
    ['ARTICLE', 'whole'],
  ] as const)('is replaced for %s, and counts as a miss', async (verb, part) => {
    const { client, post, counts, proxy } = await site(undefined, { log: { level: 'debug' } });
    await client.command(post([intact]).line);
    const { id, copies } = post([spoil, intact]);
    expect((await client.command(`${verb} ${id}`)).block).toEqual(copies[1]![part]);
    expect(counts('a')).toMatchObject({
      checked: 2,
      damaged: 1,
      mended: 1,
      beyondRepair: 0,
      hits: 1,
      misses: 1,
    });
    expect(counts('b')).toMatchObject({ checked: 1, damaged: 0, hits: 1, fills: 1 });
    expect(proxy.findLogs(({ msg }) => /damaged/.test(msg))).toMatchObject([
      { level: 'debug', id, mendedBy: 'b' },
    ]);
  });

  test('is relayed, time after time, if nobody else has the article', async () => {
    const { client, post, counts, fetches } = await site(undefined, { cache: { memory: '1 MB' } });
    await client.command(post([intact]).line);
    const { line, copies } = post([spoil, absent]);
    for (let round = 0; round < 2; round++) {
      expect(await client.command(line)).toMatchObject({ code: 222, block: copies[0]!.body });
    }
    expect(fetches()).toEqual([3, 1]);
    expect(counts('a')).toMatchObject({ damaged: 2, mended: 0, beyondRepair: 2 });
  });
});

test('the search goes on in the usual order, asks nobody twice, and ends at the first sound copy', async () => {
  const { client, post, fetches } = await site([{}, { tier: 1 }, { tier: 2, fill_only: true }, { tier: 3 }]);
  for (const spoils of [
    [absent, wrongCrc],
    [truncated, absent],
    [wrongCrc, notice],
  ]) {
    const { line, body } = post([...spoils, intact, intact]);
    expect((await client.command(line)).block).toEqual(body);
  }
  expect(fetches()).toEqual([3, 3, 3, 0]);
});

test('damage alone opens a fill_only backend', async () => {
  const { client, post } = await site([{}, { fill_only: true }]);
  const { line, body } = post([wrongCrc, intact]);
  expect((await client.command(line)).block).toEqual(body);
});

test('one more backend of the same numbering is asked, and no third', async () => {
  const { client, post, fetches } = await site([0, 1, 2].map((tier) => ({ tier, numbering: 'one' })));
  const { line, body } = post([wrongCrc, intact, intact]);
  expect((await client.command(line)).block).toEqual(body);
  await client.command(post([wrongCrc, wrongCrc, intact]).line);
  expect(fetches()).toEqual([2, 2, 0]);
});

test.each([
  ['the right size over a part of it', [truncated, wrongCrc, notice], 1],
  ['some data over a notice', [notice, empty, truncated], 2],
  ['a notice over nothing', [empty, notice, empty], 1],
  ['damaged data over a page of text', [truncated, () => Buffer.from('Sorry.\r\n'.repeat(900)), absent], 0],
])('of bad copies the best is relayed: %s', async (_, spoils, best) => {
  const { client, post, proxy } = await site([{}, { tier: 1 }, { tier: 2 }]);
  await client.command(post([intact]).line);
  const { line, copies } = post(spoils, { size: 100_000 });
  expect((await client.command(line)).block).toEqual(copies[best]!.body);
  await proxy.stop();
  expect(proxy.snapshot().buffers.slabsUsed).toBe(0);
});

test('a bad copy does not wait for a backend that has been written off', async () => {
  const config = { health: { patience: '100ms' }, timeouts: { queue: '1h' } };
  const { client, post, providers, proxy } = await site([{}, { tier: 1, min_connections: 1 }], config);
  await client.command(post([absent, intact]).line);
  providers[1].options.maxConnections = 0;
  for (const connection of providers[1].openConnections) connection.close();
  const { line, copies } = post([wrongCrc, intact]);
  await eventually(() => expect(proxy.snapshot().backends[1].writtenOff).toBe(true));
  expect((await client.command(line)).block).toEqual(copies[0]!.body);
});

test('a bad copy does not wait for a backend that is down', async () => {
  const { client, post, providers, proxy } = await site(undefined, { ...QUICK, timeouts: { queue: '1h' } });
  await providers[1].stop();
  await reaches(proxy, providers[1], 'down');
  const { line, copies } = post([wrongCrc, intact]);
  expect((await client.command(line)).block).toEqual(copies[0]!.body);
});

test('nor beyond timeouts.queue for one that is slow', async () => {
  const { client, post, providers, proxy, counts } = await site(undefined, { timeouts: { queue: '300ms' } });
  const held = providers[1].hold('BODY');
  const { line, copies } = post([wrongCrc, intact], { size: 100_000 });
  expect((await client.command(line)).block).toEqual(copies[0]!.body);
  held.release();
  await eventually(() => expect(counts('b')?.checked).toBe(1));
  expect(counts('a')).toMatchObject({ damaged: 1, mended: 0, beyondRepair: 1 });
  await proxy.stop();
  expect(proxy.snapshot().buffers.slabsUsed).toBe(0);
});

test.each([GREETING, 'BODY'])('a backend that breaks one connection at %s is asked again', async (at) => {
  const { client, post, providers, proxy } = await site([{}, { tier: 1, min_connections: 0 }]);
  await client.command(post([absent, intact]).line);
  for (const connection of providers[1].openConnections) connection.close();
  await eventually(() =>
    expect(Object.values(proxy.snapshot().backends[1].connections)).toEqual([0, 0, 0, 0]),
  );
  providers[1].interceptOnce(at, (turn) => turn.reset());
  const { line, body } = post([wrongCrc, intact]);
  expect((await client.command(line)).block).toEqual(body);
});

test('a reply too large to hold is checked as it flows, and not replaced', async () => {
  const { client, post, counts, fetches } = await site();
  const { line, copies } = post([wrongCrc, intact], { size: 5_000_000 });
  expect((await client.command(line)).block!.equals(copies[0]!.body)).toBe(true);
  await eventually(() => expect(counts('a')).toMatchObject({ checked: 1, damaged: 1, beyondRepair: 1 }));
  expect(fetches()).toEqual([1, 0]);
});

test('but it can replace a truncated copy', async () => {
  const { client, post, counts } = await site();
  const { line, body } = post([truncated, intact], { size: 5_000_000 });
  expect((await client.command(line)).block!.equals(body)).toBe(true);
  await eventually(() => expect(counts('a')).toMatchObject({ damaged: 1, mended: 1 }));
});

describe('next to nothing', () => {
  test('never costs a reader a second fetch, though a downloader is at work', async () => {
    const { client, post, proxy, fetches, counts } = await site();
    await client.command(post([intact]).line);
    const reader = await proxy.connect();
    for (const spoil of [empty, notice, notice]) await reader.command(post([spoil, intact]).line);
    expect(fetches()).toEqual([4, 0]);
    expect(counts('a')).toMatchObject({ damaged: 0, misses: 0 });
    // It selected no group, so it might have been a downloader.
    expect(fetches('HEAD')).toEqual([1, 0]);
  });

  test.each([
    ['a short text', [], 'BODY', () => Buffer.from('Me too.\r\n')],
    ['a notice in a text group', ['GROUP misc.test'], 'BODY', notice],
    ['a notice in a discussion group', ['GROUP alt.binaries.test.d'], 'BODY', notice],
    ['a notice as a whole article', [], 'ARTICLE', notice],
  ])('nor any other command for %s', async (_, before, verb, spoil) => {
    const { client, post, proxy, providers } = await site();
    await client.command(post([intact]).line);
    providers[0].addGroup('alt.binaries.test.d');
    const { id } = post([spoil, intact]);
    await (await proxy.connect()).pipeline([...before, `${verb} ${id}`]);
    const asked = providers.flatMap(({ commands }) => commands).filter((line) => line.includes(id));
    expect(asked).toEqual([`${verb} ${id}`]);
  });

  test('nor one who has gone from yEnc to text, or to another group', async () => {
    const { client, post, providers, fetches } = await site();
    const essay = providers[0].addArticle({ body: 'Words.\n'.repeat(200) });
    for (const move of [`BODY ${essay.id}`, 'GROUP misc.test']) {
      for (const line of [post([intact]).line, move, post([notice, intact]).line]) await client.command(line);
    }
    expect(fetches()[1]).toBe(0);
  });

  test("is suspect when it overtakes a session's first yEnc article", async () => {
    const { client, post, providers, counts } = await site();
    const [first, second] = [post([intact]), post([notice, intact])];
    const held = providers[0].hold(first.line);
    client.send(first.line);
    await held.reached();
    client.send(second.line);
    await eventually(() => expect(counts('a')?.checked).toBe(1));
    held.release();
    expect([(await client.read()).block, (await client.read()).block]).toEqual([first.body, second.body]);
  });

  test.each([
    ['no group', []],
    ['a binary group', ['GROUP alt.binaries.test']],
  ])(
    "is suspect from the start, with %s, if the header, fetched once, is a binary post's",
    async (_, before) => {
      const { client, post, providers, fetches } = await site();
      const { body } = post([]);
      const ids = ['<first@example.test>', '<second@example.test>'];
      for (const id of ids) {
        providers[0].addArticle({ id, groups: 'alt.binaries.test', body: notice() });
        providers[1].addArticle({ id, body });
      }
      for (const line of before) await client.command(line);
      const replies = await client.pipeline(ids.map((id) => `BODY ${id}`));
      expect(replies.map(({ block }) => block)).toEqual([body, body]);
      expect(fetches('HEAD')).toEqual([1, 0]);
    },
  );

  test("is suspect from the start under the id of a yEnc poster's program", async () => {
    const { client, post, providers } = await site();
    const [id, { body }] = ['<AbCd-1700000000000@nyuu>', post([])];
    providers[0].addArticle({ id, body: empty() });
    providers[1].addArticle({ id, body });
    expect((await client.command(`BODY ${id}`)).block).toEqual(body);
  });
});

test.each([
  ['auto', 'one backend', [{}], {}, 0],
  ['auto', 'a cache', [{}], { cache: { memory: '1 MB' } }, 1],
  ['auto', 'two backends', [{}, { tier: 1 }], {}, 1],
  [true, 'one backend', [{}], {}, 1],
  [false, 'two backends and a cache', [{}, { tier: 1 }], { cache: { memory: '1 MB' } }, 0],
])('verify: %s, with %s', async (verify, _, backends, config, checked) => {
  const { client, post, counts } = await site(backends, { verify, ...config });
  const { line, copies } = post([wrongCrc]);
  expect((await client.command(line)).block).toEqual(copies[0]!.body);
  expect(counts('a')).toMatchObject({ checked, damaged: checked });
});

test('articles by number are not checked', async () => {
  const { client, post, counts } = await site();
  post([wrongCrc, intact]);
  expect((await client.pipeline(['GROUP misc.test', 'BODY 1'])).map(({ code }) => code)).toEqual([211, 222]);
  expect(counts('a')?.checked).toBe(0);
});
