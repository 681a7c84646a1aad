import { expect, test } from 'vitest';
import { absent, intact, notice, site, wrongCrc } from '../verify/rig.js';
import { eventually, QUICK, reaches } from '../routing/rig.js';

const cache = { memory: '16 MB', miss_age: '1h' };

test('clients that share a fetch all get the mended copy, which is the one that is kept', async () => {
  const { post, proxy, providers, fetches, client } = await site(undefined, { cache });
  const { line, body } = post([wrongCrc, intact], { size: 100_000 });
  const held = providers[1].hold('BODY');
  const clients = await Promise.all([1, 2, 3].map(() => proxy.connect()));
  // Once its STAT is at the provider, a client's BODY has reached the cache.
  for (const each of clients) each.send(line, 'STAT <marker@example.test>');
  await providers[0].until(() => fetches('STAT')[0] === clients.length);
  held.release();
  for (const each of clients) expect((await each.read()).block!.equals(body)).toBe(true);
  expect((await client.command(line)).block!.equals(body)).toBe(true);
  expect(fetches()).toEqual([1, 1]);
});

test('also when the client that began it has left', async () => {
  const { post, proxy, providers, fetches, client: leader } = await site();
  const { line, body } = post([wrongCrc, intact]);
  const held = providers[0].hold(line, { times: 1 });
  leader.send(line);
  await held.reached();
  const [{ id }] = proxy.sessions();
  const follower = await proxy.connect();
  follower.send(line, 'STAT <marker@example.test>');
  await providers[0].until(() => fetches('STAT')[0] === 1);
  proxy.endSession(id);
  await eventually(() => expect(proxy.snapshot().sessions).toBe(1));
  held.release();
  expect((await follower.read()).block).toEqual(body);
});

test("a notice that was kept for a reader is not a new downloader's first article", async () => {
  const { post, proxy, providers, client: reader } = await site(undefined, { cache });
  const { id, line, body } = post([absent, intact]);
  providers[0].addArticle({ id, groups: 'alt.binaries.test', body: notice() });
  await reader.command(`ARTICLE ${id}`);
  expect((await (await proxy.connect()).command(line)).block).toEqual(body);
});

test('a notice that was kept for a reader is not served to a downloader, whose yEnc came from the cache', async () => {
  const { post, proxy, fetches, client: reader } = await site(undefined, { cache });
  const [first, second] = [post([intact]), post([notice, intact])];
  const downloader = await proxy.connect();
  for (const { line } of [second, second, first]) await reader.command(line);
  expect(fetches()).toEqual([2, 0]);
  await downloader.command(first.line);
  expect((await downloader.command(second.line)).block).toEqual(second.body);
});

test("nor is one from a reader's fetch that the downloader joined", async () => {
  const { post, proxy, providers, fetches, client: reader } = await site(undefined, { cache });
  const downloader = await proxy.connect();
  await downloader.command(post([intact]).line);
  const { line, body, copies } = post([notice, intact]);
  const held = providers[0].hold(line, { times: 1 });
  reader.send(line);
  await held.reached();
  downloader.send(line, 'STAT <marker@example.test>');
  await providers[0].until(() => fetches('STAT')[0] === 1);
  held.release();
  expect([(await reader.read()).block, (await downloader.read()).block]).toEqual([copies[0]!.body, body]);
});

test('a reload turns checking on, also for what was kept until then', async () => {
  const { post, proxy, entries, client } = await site(undefined, { cache, verify: false });
  const { line, body, copies } = post([wrongCrc, intact]);
  expect((await client.command(line)).block).toEqual(copies[0]!.body);
  await proxy.reload({ backends: entries, cache, verify: true });
  expect((await client.command(line)).block).toEqual(body);
});

test("a backend's absence is not remembered: once it is back, it is asked for what seemed lost", async () => {
  const { post, proxy, providers, client } = await site([{}, { tier: 1, optional: true }], {
    cache,
    ...QUICK,
  });
  await providers[1].stop();
  await reaches(proxy, providers[1], 'down');
  const [missing, damaged] = [post([() => undefined, intact]), post([wrongCrc, intact])];
  expect([await client.code(missing.line), await client.code(damaged.line)]).toEqual([430, 222]);
  await providers[1].restart();
  await reaches(proxy, providers[1], 'up');
  for (const { line, body } of [missing, damaged]) expect((await client.command(line)).block).toEqual(body);
});

test('a body that comes under the code of ARTICLE is checked, and not kept', async () => {
  const { post, providers, client, fetches } = await site(undefined, { cache });
  const { id, line, body, copies } = post([wrongCrc, intact]);
  providers.forEach((provider, index) =>
    provider.intercept('BODY', () =>
      Buffer.concat([Buffer.from(`220 0 ${id}\r\n`), copies[index]!.body, Buffer.from('.\r\n')]),
    ),
  );
  for (let round = 0; round < 2; round++) expect((await client.command(line)).block).toEqual(body);
  expect(fetches()).toEqual([2, 2]);
});
