import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { CLOSED, each, sessionsFor } from '../support/outcome.js';
import { startProxy, type TestProxy } from '../support/proxy.js';
import { startInn } from './inn.js';
import { openSlrn, READER, slrnHome } from './newsreaders.js';

const login = { username: READER.name, password: READER.password };

/** The same three articles, numbered from 1 on `first` and from 7001 on `second`, which has a group more. */
async function start() {
  const first = await startInn({ name: 'first', groups: ['local.news', 'local.only'] });
  const second = await startInn({ name: 'second', groups: ['local.news', 'other.news'], first: 7001 });
  for (const inn of [first, second]) {
    for (const part of [1, 2, 3]) await inn.add({ id: `<${part}@example.test>`, groups: 'local.news' });
  }
  await first.add({ id: '<only@example.test>', groups: 'local.only' });
  await second.add({ id: '<other@example.test>', groups: 'other.news' });
  const proxy = await startProxy({
    backends: [first.backend(), second.backend()],
    users: [READER],
    timeouts: { queue: '300ms' },
  });
  return { first, proxy };
}

async function recovery(proxy: TestProxy) {
  const client = await proxy.connect({ login });
  await vi.waitUntil(async () => (await client.code('GROUP local.only')) === 211, {
    timeout: 60_000,
    interval: 200,
  });
}

test("a reader never sees the second server's numbers, even while the first is stopped", async () => {
  const { first, proxy } = await start();
  const reader = await proxy.connect({ login });
  const walk = await reader.pipeline([
    'GROUP other.news',
    'GROUP local.news',
    'NEXT',
    'LIST ACTIVE local.news',
  ]);
  expect(walk[0].code).toBe(211);
  expect(walk[1].line).toBe('211 3 1 3 local.news');
  expect(walk[2].line).toMatch(/^223 2 <2@/);
  expect(walk[3].lines).toEqual(['local.news 0000000003 0000000001 y']);

  const expected = {
    ...each(['NEXT', 'ARTICLE', 'STAT 7001', 'OVER 1-', 'LISTGROUP', 'LIST', 'LIST COUNTS local.*'], CLOSED),
    ...each(['GROUP local.news', 'GROUP local.only', 'NEWGROUPS 20200101 000000 GMT'], 503),
  };
  const ask = await sessionsFor(() => proxy.connect({ login }), Object.keys(expected), ['GROUP local.news']);
  await first.stop();
  expect(await ask()).toEqual(expected);
  expect((await reader.command('BODY <3@example.test>')).line).toMatch(/^222 0 <3@/);

  await first.start();
  await recovery(proxy);
  expect((await reader.command('NEXT')).line).toMatch(/^223 3 <3@/);
});

test.each([
  { name: 'one group', before: '', others: '' },
  { name: 'several groups', before: '', others: 'other.news: 1-7001\nlocal.only: 1\n' },
  { name: "another provider's group first", before: 'other.news: 1-7001\n', others: '' },
])("slrn's newsrc with $name is intact after an outage", async ({ before, others }) => {
  const { first, proxy } = await start();
  const newsrc = `${before}local.news: 1-2\n${others}`;
  const home = slrnHome(newsrc);
  const saved = () => readFileSync(join(home, 'newsrc'), 'utf8');

  const failures = () => proxy.snapshot().counters.commands.get('GROUP')?.results.failed ?? 0;

  const running = await openSlrn(home, proxy.port);
  await running.see(/ 1 +local\.news/);
  await first.stop();
  await running.press('G');
  await vi.waitUntil(() => failures() > 0, { timeout: 30_000 });
  await running.pressUntilExit('q');
  expect(saved(), 'after a refresh during the outage').toBe(newsrc);

  const failuresBefore = failures();
  await (await openSlrn(home, proxy.port)).pressUntilExit('q');
  expect(failures()).toBeGreaterThan(failuresBefore);
  expect(saved(), 'after a start during the outage').toBe(newsrc);

  await first.start();
  await recovery(proxy);
  const later = await openSlrn(home, proxy.port);
  await later.see(/ 1 +local\.news/);
  await later.press('Space');
  await later.see('About <3@example.test>');
  await later.press('Space');
  await later.see('The body of <3@example.test>');
  await later.press('q', 'q');
  await later.seeCleanExit();
  expect(saved()).toBe(`${before}local.news: 1-3\n${others}`);
});
