import { expect, test, vi } from 'vitest';
import { cleanUp } from '../support/cleanup.js';
import { startProvider } from '../support/provider.js';
import { asked, complaints, proxyFor, reaches, statusOf } from './rig.js';

async function stocked() {
  const provider = await startProvider();
  for (let n = 1; n <= 6; n++) provider.addArticle({ id: `<${n}@a.b>`, size: 100_000 });
  return provider;
}

test('a backend serves until its quota is used up, finishes that article, and is then left alone', async () => {
  const [metered, other] = [await stocked(), await stocked()];
  const { proxy, client } = await proxyFor([
    metered.backend({ quota: '250 KB' }),
    other.backend({ tier: 1 }),
  ]);
  for (let n = 1; n <= 5; n++) expect((await client.command(`BODY <${n}@a.b>`)).block?.length).toBe(100_000);
  expect(asked('BODY', metered, other)).toEqual([3, 2]);

  await metered.until(() => metered.open === 0);
  expect(metered.commands.at(-1)).toBe('QUIT');
  const { state, usage } = statusOf(proxy, metered);
  expect([state, usage.quota]).toEqual(['out_of_quota', 250_000]);
  expect(usage.used).toBeGreaterThan(300_000);
  expect(usage.used).toBeLessThan(302_000);
  await proxy.waitForLog(/quota/);
  expect(complaints(proxy, metered)).toHaveLength(1);
});

test.each([
  ['what was used is still counted after a restart', { quota: '150 KB' }],
  ['what was already used can be entered, and is applied once', { quota: '1 MB', quota_used: '850 KB' }],
])('%s', async (_, quota) => {
  const metered = await stocked();
  const backends = [metered.backend(quota)];
  const before = await proxyFor(backends);
  expect(await before.client.code('BODY <1@a.b>')).toBe(222);
  await before.proxy.stop();

  const { client } = await proxyFor(backends, {}, before.proxy.dir);
  expect(await client.code('BODY <2@a.b>')).toBe(222);
  expect(await client.code('BODY <3@a.b>')).toBe(400);
});

test('a backend with no quota left gets no connection until a reload raises it', async () => {
  const metered = await stocked();
  const { proxy, client } = await proxyFor([metered.backend({ quota: '1 MB', quota_used: '1 MB' })]);
  expect(client.greeting.code).toBe(400);
  expect(metered.total).toBe(0);
  await proxy.reload({ backends: [metered.backend({ quota: '2 MB', quota_used: '1 MB' })] });
  expect(await (await proxy.connect()).code('BODY <1@a.b>')).toBe(222);
});

test.each([
  [{ quota: '50 KB/day' }, '2031-03-12T08:00Z', '2031-03-12T23:00Z', '2031-03-13T00:01Z'],
  [
    { quota: '50 KB/week', quota_reset_day: 'friday' },
    '2031-03-09T08:00Z',
    '2031-03-13T23:00Z',
    '2031-03-14T00:01Z',
  ],
  [
    { quota: '50 KB/month', quota_reset_day: 15 },
    '2031-02-20T08:00Z',
    '2031-03-14T23:00Z',
    '2031-03-15T00:01Z',
  ],
])('a backend with %j comes back when its period ends, and not before', async (quota, start, late, next) => {
  vi.setSystemTime(start);
  cleanUp(() => vi.useRealTimers());
  const backends = [(await stocked()).backend(quota)];
  const before = await proxyFor(backends);
  expect(await before.client.code('BODY <1@a.b>')).toBe(222);
  await before.proxy.stop();

  vi.setSystemTime(late);
  const { proxy, client } = await proxyFor(backends, {}, before.proxy.dir);
  expect(client.greeting.code).toBe(400);
  vi.setSystemTime(next);
  await proxy.waitForLog('backend is up');
  expect(await (await proxy.connect()).code('BODY <2@a.b>')).toBe(222);
});

test('overviews count too', async () => {
  const metered = await startProvider({ groups: { 'a.b': 500 } });
  const { proxy, client } = await proxyFor([metered.backend({ quota: '20 KB' })]);
  await client.command('GROUP a.b');
  expect((await client.command('XOVER 1-')).lines).toHaveLength(500);
  await reaches(proxy, metered, 'out_of_quota');
});
