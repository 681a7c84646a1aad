import { expect, it, vi } from 'vitest';
import { lastDates } from '../../src/history/calendar.js';
import { seedHistory } from '../../src/history/seed.js';
import { startRecorder, totals } from '../history/rig.js';
import { PATIENCE } from '../support/changes.js';
import { openPath, startRedis } from './redis.js';

type Instance = Awaited<ReturnType<typeof startRecorder>>;

const mainOf = async ({ read }: Instance, days = 2) => totals((await read(days)).backends).main;

function hitsReach(instance: Instance, hits: number) {
  const options = { timeout: PATIENCE, interval: 100 };
  return vi.waitFor(async () => expect((await mainOf(instance)).hits).toBe(hits), options);
}

it('instances are summed once each, and an outage that all of them see counts once', async () => {
  const redis = { url: (await startRedis()).url };
  const first = await startRecorder({ redis });
  const instances = [first, await startRecorder({ redis }, first.dir), await startRecorder({ redis })];
  const startedAt = Date.now();
  for (const [index, { counters, states }] of instances.entries()) {
    counters.backend('main').hits = counters.user('alice').articles = 10 ** index;
    states.main = 'down';
  }
  await vi.waitFor(
    async () => expect((await mainOf(first)).outOfServiceSeconds).toBeGreaterThan(2),
    PATIENCE,
  );
  await Promise.all(instances.map(({ stop }) => stop()));
  const elapsed = (Date.now() - startedAt) / 1000;

  const newcomer = await startRecorder({ redis });
  for (const instance of [newcomer, await startRecorder({ redis }, first.dir)]) {
    await hitsReach(instance, 111);
    expect(totals((await instance.read()).users).alice.articles).toBe(111);
    expect((await mainOf(instance)).outOfServiceSeconds).toBeLessThan(elapsed + 2);
  }
});

it('nothing is lost or doubled by a lost answer, a restart while Redis is away, or an emptied Redis', async () => {
  const server = await startRedis();
  const path = await openPath(server);
  const reader = await startRecorder({ redis: { url: server.url } });
  const writer = await startRecorder({ redis: { url: path.url } });
  path.loseAnswerTo = 'rows';
  writer.counters.backend('main').hits = 1;
  await path.changes.until(() => path.isCut);
  writer.counters.backend('main').hits += 10;
  expect((await writer.read()).warnings).toEqual([expect.stringContaining('Redis is away')]);
  expect((await mainOf(writer)).hits).toBe(11);
  await writer.stop();

  const restarted = await startRecorder({ redis: { url: path.url } }, writer.dir);
  path.mend();
  await hitsReach(reader, 11);
  await server.command('FLUSHALL');
  restarted.counters.user('alice').articles = 1;
  await hitsReach(reader, 11);
});

it('Redis keeps two years and no more', async () => {
  const server = await startRedis();
  const days = lastDates(740, Date.now(), 'UTC').map((date) => ({ date, bytes: 1, articles: 1 }));
  const { dir, stateDir, stop } = await startRecorder();
  await stop();
  await seedHistory(stateDir, { backends: [], users: [{ name: 'alice', days }] });
  await startRecorder({ redis: { url: server.url } }, dir);
  const reader = await startRecorder({ redis: { url: server.url } });
  const since = days.at(-731).date;
  await vi.waitFor(async () => {
    const alice = (await reader.read(731)).users[0].days;
    expect(
      alice.filter(({ date }) => date >= since && date <= days.at(-1).date).every(({ bytes }) => bytes === 1),
    ).toBe(true);
  }, PATIENCE);
  const sheets = (await server.command('KEYS', '*:history:*.users')).split('\n');
  expect(sheets).toHaveLength(731);
});
