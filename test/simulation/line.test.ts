// The window over many lines: it must fill each, starve nobody, and come to rest.
import { expect, test } from 'vitest';
import { createRandom } from '../chaos/random.js';
import { provider, SECOND, simulate, times } from './world.js';

const LINES = Number(process.env.SIMULATED_LINES ?? 8);
/** Bytes a millisecond. */
const mbits = (count) => count * 125;

function randomLine(seed) {
  const { pick } = createRandom(seed);
  const line = { speed: mbits(pick([8, 15, 25, 40])), queue: pick([0, 60, 200]), noise: pick([0, 0.3]) };
  const connections = pick([8, 20, 50]);
  // A third of the providers, or the loss on the way to them, hold each connection to a speed.
  const speed = pick([Infinity, Infinity, (pick([0.7, 1.5]) * line.speed) / connections]);
  return {
    line,
    connections,
    sessions: Math.floor(0.75 * connections),
    conditions: { speed, size: pick([100_000, 250_000]), roundTrip: pick([10, 30, 120]) },
  };
}

async function start({ line, connections, sessions, conditions }, config = {}, options = {}) {
  const world = await simulate([[provider('main', conditions), { max_connections: connections }]], config, {
    line,
    ...options,
  });
  /** What crosses the line in that time, in bytes a millisecond. */
  async function speedOver(time) {
    const before = world.line.carried;
    await world.run(time);
    return (world.line.carried - before) / time;
  }
  return {
    world,
    speedOver,
    download: world.download('downloader', { sessions: sessions ?? connections, depth: 2 }),
  };
}

test.each(times(LINES, (at) => at + 1))(
  'on random line %i, a download keeps its speed and users share',
  async (seed) => {
    const setting = randomLine(seed);
    const plain = await start(setting, { limits: { in_flight: 'unlimited' } });
    const possible = await plain.speedOver(5 * SECOND).then(() => plain.speedOver(30 * SECOND));
    await plain.world.stop();

    const { world, speedOver, download } = await start(setting);
    await world.run(5 * SECOND);
    // The search for the window falls in this time. The benchmark allows as much on its hardest line.
    expect(possible / (await speedOver(30 * SECOND))).toBeLessThan(1.05);

    const second = world.download('second', { sessions: Math.ceil(setting.connections / 4), depth: 4 });
    await world.run(10 * SECOND);
    const before = [download.bytes(), second.bytes()];
    const speeds = [];
    for (let round = 0; round < 6; round++) speeds.push((await speedOver(5 * SECOND)) / possible);
    expect(Math.min(...speeds)).toBeGreaterThan(0.85);
    expect((second.bytes() - before[1]) / (download.bytes() - before[0])).toSatisfy(
      (ratio) => ratio > 0.8 && ratio < 1.25,
    );
    expect([...download.results, ...second.results].flatMap(({ kind }) => kind ?? [])).toEqual([]);
  },
);

const HOME = { line: { speed: mbits(40), queue: 60 }, connections: 50, conditions: { size: 300_000 } };

test.each([1, 2])(
  'with %i processes, a high priority gets what it asks for beside 50 connections',
  async (processes) => {
    const { world, speedOver, download } = await start(
      { ...HOME, connections: 50 / processes },
      {},
      { processes },
    );
    await world.run(10 * SECOND);
    const player = world.download('player', { priority: 'high', sessions: 4, pause: 250 });
    await world.run(3 * SECOND);
    player.results.length = download.results.length = 0;
    expect((await speedOver(15 * SECOND)) / HOME.line.speed).toBeGreaterThan(0.9);
    expect(player.results.length / (player.results.length + download.results.length)).toBeGreaterThan(0.3);
    expect(Math.max(...player.results.map(({ took }) => took))).toBeLessThan(SECOND);
  },
);

test('a line that becomes four times as fast is soon filled, and one that slows down is learnt', async () => {
  const { world, speedOver } = await start({ ...HOME, line: { speed: mbits(10), queue: 60 } });
  await world.run(25 * SECOND);
  world.line.speed = mbits(40);
  expect((await speedOver(12 * SECOND)) / mbits(40)).toBeGreaterThan(0.93);
  world.line.speed = mbits(10);
  await world.run(20 * SECOND);
  expect(world.core.line.snapshot().capacity / 1000 / mbits(10)).toBeCloseTo(1, 0.7);
});

test.each(['normal', 'high'])(
  'a light user of %s priority who came first does not keep a download from many slow connections',
  async (priority) => {
    const main = provider('main', { size: 200_000, speed: mbits(1) });
    const world = await simulate([[main, { max_connections: 30 }]], {}, { line: { speed: mbits(100) } });
    world.download('reader', { priority, pause: 200 });
    await world.run(20 * SECOND);
    const download = world.download('downloader', { sessions: 29, depth: 2 });
    await world.run(12 * SECOND);
    const before = download.bytes();
    await world.run(30 * SECOND);
    expect((download.bytes() - before) / (30 * SECOND) / (29 * mbits(1))).toBeGreaterThan(0.9);
  },
);

test('a download of large articles that starts beside a film of small ones does not overfill the line', async () => {
  const size = (id) => (id.includes('player') ? 50_000 : 750_000);
  const world = await simulate(
    [[provider('main', { size }), { max_connections: 50 }]],
    {},
    { line: HOME.line },
  );
  world.download('first', { sessions: 10, tag: () => 'player' });
  world.download('player', { priority: 'high', sessions: 8 });
  await world.run(15 * SECOND);
  const before = world.providers[0].log.length;
  world.download('downloader', { sessions: 30 });
  await world.run(SECOND);
  const asked = world.providers[0].log.slice(before).filter(({ id }) => id?.includes('downloader'));
  expect(asked.length).toSatisfy((count) => count > 0 && count * 750_000 < HOME.line.speed * SECOND);
});

test('a server in the house is not held back by the line', async () => {
  const house = provider('house', { roundTrip: 0.5, lookup: 0.5, size: 300_000, speed: mbits(100) });
  const routes = [{ users: ['local'], backends: ['house'] }, { backends: ['main'] }];
  const users = ['downloader', 'local'].map((name) => ({ name, password: 'secret' }));
  const world = await simulate(
    [provider('main', HOME.conditions), house],
    { users, routes },
    { line: { speed: mbits(10) } },
  );
  world.download('downloader', { sessions: 10 });
  await world.run(8 * SECOND);
  const local = world.download('local', { sessions: 4 });
  await world.run(2 * SECOND);
  expect(local.bytes() / (2 * SECOND)).toBeGreaterThan(3 * mbits(100));
});

test('a slow account beside a fast one holds neither back', async () => {
  const [slow, fast] = [mbits(0.5), mbits(2)].map((speed, at) =>
    provider(`p${at}`, { size: 100_000, speed }),
  );
  const world = await simulate([slow, fast], { balance: 'least_loaded' }, { line: { speed: mbits(100) } });
  const download = world.download('downloader', { sessions: 30, depth: 2 });
  await world.run(40 * SECOND);
  expect(download.bytes() / (40 * SECOND) / (10 * mbits(2.5))).toBeGreaterThan(0.9);
});

test('articles that have gone on to another backend are not starved by those for the first', async () => {
  const main = provider('main', { ...HOME.conditions, has: (id) => !/0@/.test(id) });
  const backends = [
    [main, { max_connections: 20 }],
    [provider('backup', HOME.conditions), { tier: 1 }],
  ];
  const world = await simulate(backends, {}, { line: HOME.line });
  const { results } = world.download('downloader', { sessions: 20 });
  await world.run(10 * SECOND);
  results.length = 0;
  await world.run(20 * SECOND);
  expect(Math.max(...results.map(({ took }) => took))).toBeLessThan(3 * SECOND);
});

test('a size for limits.in_flight is kept to', async () => {
  const { world } = await start(HOME, { limits: { in_flight: '3 MB' } });
  await world.run(3 * SECOND);
  for (let look = 0; look < 50; look++) {
    await world.run(70);
    expect(world.core.line.snapshot().inFlight).toSatisfy((bytes) => bytes > 2_000_000 && bytes < 3_400_000);
  }
});
