// Learning who has what a user is reading, slow 430s, and `fill_ahead`.
import { describe, expect, test } from 'vitest';
import { provider, SECOND, simulate, times } from './world.js';

const BLOCK = { tier: 1, fill_only: true };
const lacking = (release) => (id) => !id.includes(release);
const p90 = (results) =>
  results.map(({ took }) => took).sort((a, b) => a - b)[Math.floor(0.9 * results.length)];
const bodies = ({ log }, release) =>
  log.filter(({ verb, id }) => verb === 'BODY' && id.includes(release)).length;

/** Resolves to the time that `count` articles of a release take. */
async function read(world, release, count, sessions) {
  const startedAt = world.clock.now();
  let left = count;
  const loop = async (session) => {
    while (left-- > 0) expect((await session.ask(`BODY ${world.newId(release)}`)).code).toBe(222);
  };
  await world.until(times(sessions, () => loop(world.session())));
  return world.clock.now() - startedAt;
}

describe('two accounts that each lack one release', () => {
  const start = async (missTime, size = 1000) => {
    const providers = ['red', 'blue'].map((name) =>
      provider(`lacks-${name}`, { has: lacking(name), missTime, size }),
    );
    return { providers, world: await simulate(providers.map((one) => [one, { max_connections: 20 }])) };
  };

  test.each([15, 800])(
    'with misses of %i ms, the one that lacks it gets little, and is back for the next',
    async (time) => {
      const { providers, world } = await start(time);
      await read(world, 'red', 300, 2);
      expect(bodies(providers[0], 'red')).toBeLessThanOrEqual(0.06 * 300);
      await read(world, 'green', 300, 2);
      expect(bodies(providers[0], 'green') / 300).toBeCloseTo(0.5, 0.7);
    },
  );

  test('what one user finds does not misdirect another, and a swap is noticed within a few articles', async () => {
    const { providers, world } = await start(2500, 750_000);
    const wants = { player: 'red', downloader: 'blue' };
    const player = world.download('player', { tag: () => wants.player, pause: 200 });
    world.download('downloader', { sessions: 8, tag: () => wants.downloader, pause: 100 });
    await world.run(10 * SECOND);
    Object.assign(wants, { player: 'blue.player', downloader: 'red.downloader' });
    await world.run(10 * SECOND);
    expect(p90(player.results)).toBeLessThan(200);
    expect(Math.max(...player.results.map(({ took }) => took))).toBeLessThan(SECOND);
    expect(bodies(providers[1], 'blue.player')).toBeLessThanOrEqual(3);
  });
});

test('a late STAT goes to every backend at once, block accounts too', async () => {
  const [a, b, c] = times(3, (at) => provider(`p${at}`, { has: () => false, missTime: 2200 }));
  const world = await simulate([a, [b, { tier: 1 }], [c, { ...BLOCK, tier: 2 }]]);
  for (let round = 0; round < 10; round++) {
    const { code, took } = await world.ask(`STAT ${world.newId()}`);
    expect([code, took < 3500]).toEqual([430, true]);
  }
});

describe('a release that only the block account has', () => {
  async function start(settings) {
    const [main, block] = [provider('main', { has: lacking('old'), missTime: SECOND }), provider('block')];
    return { main, block, world: await simulate([main, [block, { ...BLOCK, ...settings }]]) };
  }

  test('with fill_ahead is soon fetched at full speed, and the next release costs the block little', async () => {
    const { block, world } = await start({ fill_ahead: true });
    expect(await read(world, 'old', 200, 4)).toBeLessThan(8 * SECOND);
    await read(world, 'new', 400, 4);
    expect(bodies(block, 'old')).toBe(200);
    expect(bodies(block, 'new')).toBeLessThanOrEqual(60);
  });

  test("with fill_ahead does not send another user's articles to the block", async () => {
    const { block, world } = await start({ fill_ahead: true });
    world.download('bob', { tag: () => 'new', pause: 50 });
    await read(world, 'old', 100, 4);
    expect(bodies(block, 'new')).toBe(0);
  });

  test.each([
    ['with fill_ahead, waits for one 430 only', true, 1],
    ['without fill_ahead, is still asked of main', false, 6],
  ])('that the player has checked with STAT, %s', async (_, fillAhead, misses) => {
    const { main, world } = await start({ fill_ahead: fillAhead });
    await world.until(times(40, () => world.ask(`STAT ${world.newId('old')}`)));
    await read(world, 'old', 6, 1);
    expect(bodies(main, 'old')).toBe(misses);
  });

  test('with fill_ahead, its check does not send the download of another release to the block', async () => {
    const { block, world } = await start({ fill_ahead: true });
    world.download('ann', { verb: 'STAT', sessions: 20, pause: 50, tag: () => 'old' });
    await world.run(5 * SECOND);
    let count = 0;
    const { results } = world.download('ann', { pause: 20, tag: () => (++count === 50 ? 'old' : 'new') });
    await world.run(3 * SECOND);
    expect(bodies(block, 'new')).toBe(0);
    await world.run(15 * SECOND);
    expect(results.length).toBeGreaterThan(200);
    // Its one gap looks like the start of the checked release, until main answers a STAT.
    expect(bodies(block, 'new')).toBeLessThanOrEqual(2);
  });

  test('with fill_ahead, its check is forgotten once main delivers another release', async () => {
    const { block, world } = await start({ fill_ahead: true });
    await world.until(times(40, () => world.ask(`STAT ${world.newId('old')}`)));
    for (const release of ['new', 'old', 'new', 'old', 'new']) await read(world, release, 1, 1);
    expect(bodies(block, 'new')).toBe(0);
  });

  test('is checked with STAT at the block, which leaves main free for articles, until main has them again', async () => {
    const { main, block, world } = await start({});
    const stats = ({ log }, release) => log.filter(({ verb, id }) => verb === 'STAT' && id.includes(release));
    let release = 'old';
    const check = world.download('player', { verb: 'STAT', sessions: 40, pause: 50, tag: () => release });
    await world.run(10 * SECOND);
    expect(stats(main, 'old').length).toBeLessThan(0.05 * check.results.length);
    expect(await read(world, 'old', 4, 4)).toBeLessThan(1.5 * SECOND);
    release = 'new';
    await world.run(5 * SECOND);
    const asked = stats(block, 'new').length;
    await world.run(SECOND);
    expect(stats(block, 'new').length).toBe(asked);
    expect(check.results.every(({ code }) => code === 223)).toBe(true);
  });

  test('comes from the block after the first 430, even if main was asked twice', async () => {
    const { main, world } = await start({});
    main.size = 750_000;
    await read(world, 'new', 100, 4);
    const delays = [2 * SECOND, 15 * SECOND];
    main.fault = ({ id }) => (id?.includes('old') ? { delay: delays.shift() } : undefined);
    expect(await read(world, 'old', 1, 1)).toBeLessThan(4 * SECOND);
    expect(bodies(main, 'old')).toBe(2);
  });

  test('without it, the block is asked only for what main has denied', async () => {
    const { main, block, world } = await start({});
    await read(world, 'old', 40, 4);
    await read(world, 'new', 40, 4);
    expect([bodies(main, 'old'), bodies(block, 'old'), bodies(block, 'new')]).toEqual([40, 40, 0]);
  });
});
