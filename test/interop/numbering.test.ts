import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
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
  const proxy = await startProxy({ backends: [first.backend(), second.backend()], users: [READER] });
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

  await first.stop();
  const byNumber = ['NEXT', 'ARTICLE', 'STAT 7001', 'OVER 1-', 'LISTGROUP'];
  expect((await reader.pipeline(byNumber)).map((reply) => reply.code)).toEqual(byNumber.map(() => 403));
  for (const group of ['local.news', 'local.only']) {
    expect(await (await proxy.connect({ login })).code(`GROUP ${group}`)).toBe(403);
  }
  for (const command of ['LIST', 'LIST COUNTS local.*', 'NEWGROUPS 20200101 000000 GMT']) {
    const { code, lines } = await reader.command(command);
    if (code !== 403) expect(lines, command).toContainEqual(expect.stringMatching(/^local\.news 0*3 0*1 /));
    expect(lines.join('\n'), command).not.toMatch(/local\.news 0*70/);
  }
  expect((await reader.command('BODY <3@example.test>')).line).toMatch(/^222 0 <3@/);

  await first.start();
  await recovery(proxy);
  expect((await reader.command('NEXT')).line).toMatch(/^223 3 <3@/);
});

test.each([
  { name: 'one group', others: '' },
  { name: 'several groups', others: 'other.news: 1-7001\nlocal.only: 1\n' },
])("slrn's newsrc with $name is intact after an outage", async ({ others }) => {
  const { first, proxy } = await start();
  const newsrc = `local.news: 1-2\n${others}`;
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
  expect(saved()).toBe(`local.news: 1-3\n${others}`);
});
