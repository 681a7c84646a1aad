import { expect, test } from 'vitest';
import { MINUTE, provider, SECOND, simulate } from './world.js';

const SPEED = 4000;

/** `speedOf` gives each connection's speed. `replaced` grows by the time of each replacement. */
async function start(connections, speedOf, line = undefined) {
  const fault = ({ verb }, connection) => (verb === 'BODY' ? { speed: speedOf(connection) } : undefined);
  const main = provider('main', { size: 750_000, fault });
  const world = await simulate([[main, { max_connections: connections }]], {}, { line });
  return { main, world, redials: () => world.counters.backend('main').redials };
}

test.each([2, 4, 10])(
  'a crawling connection of %i is replaced within a second, and no other',
  async (count) => {
    const { main, world, redials } = await start(count, ({ number }) => (number === 2 ? SPEED / 40 : SPEED));
    world.download('downloader', { sessions: count, depth: 2 });
    while (!main.log.some(({ verb, connection }) => verb === 'BODY' && connection.number === 2))
      await world.run(10);
    await world.run(SECOND);
    expect(redials()).toBe(1);
    await world.run(10 * SECOND);
    expect([redials(), main.logins, main.peak]).toEqual([1, count + 1, count]);
  },
);

test('one at a third of the speed of its neighbours is left alone', async () => {
  const { world, redials } = await start(4, ({ number }) => (number === 2 ? SPEED / 3 : SPEED));
  world.download('downloader', { sessions: 4, depth: 2 });
  await world.run(30 * SECOND);
  expect(redials()).toBe(0);
});

test.each([
  ['player', 2],
  ['downloader', 1],
])(
  'an article of the %s that comes at a quarter of the usual speed is fetched %i times',
  async (user, times) => {
    const { main, world, redials } = await start(12, () => SPEED);
    const usual = main.fault;
    let slowId;
    main.fault = (command, connection) => {
      if (slowId !== undefined || !command.id?.includes(`late-${user}`)) return usual(command, connection);
      slowId = command.id;
      return { speed: SPEED / 4.5 };
    };
    const tag = (name) => () => (world.clock.now() - startedAt > 5 * SECOND ? `late-${name}` : name);
    const startedAt = world.clock.now();
    world.download('downloader', { sessions: 6, tag: tag('downloader') });
    const player = world.download('player', {
      priority: 'high',
      sessions: 2,
      pause: 100,
      tag: tag('player'),
    });
    await world.run(8 * SECOND);
    expect([main.log.filter(({ id }) => id === slowId).length, redials()]).toEqual([times, 0]);
    expect(Math.max(...player.results.map(({ took }) => took))).toBeLessThan(700);
  },
);

test('a line whose speed keeps jumping by a factor of a hundred costs no connection', async () => {
  const { main, world, redials } = await start(4, () => SPEED, { speed: 16_000 });
  world.download('downloader', { sessions: 4, depth: 2 });
  for (let change = 0; change < 16; change++) {
    world.line.speed = change % 2 ? 160 : 16_000;
    await world.run(change % 2 ? 5000 + ((change * 7919) % 4000) * 5 : 5000);
  }
  expect([redials(), main.logins]).toEqual([0, 4]);
});

test.each([
  [0, 0],
  [2 * SECOND, 1],
])(
  'a lone request is held against earlier speeds: after %i ms of them, %i is replaced',
  async (earlier, count) => {
    let crawls = false;
    const { world, redials } = await start(1, ({ number }) => (crawls && number === 1 ? SPEED / 40 : SPEED));
    world.download('player');
    await world.run(earlier);
    crawls = true;
    await world.run(20 * SECOND);
    expect(redials()).toBe(count);
  },
);

test('where a new connection crawls too, they are replaced ever more rarely', async () => {
  const { world, redials } = await start(2, ({ number }) => (number > 1 ? SPEED / 160 : SPEED / 4));
  world.download('downloader', { sessions: 2, depth: 2 });
  await world.run(MINUTE);
  const early = redials();
  expect(early).toSatisfy((count) => count >= 2 && count <= 8);
  await world.run(4 * MINUTE);
  expect(redials() - early).toSatisfy((count) => count >= 1 && count <= 4);
});
