import { expect, test } from 'vitest';
import { articleText, type Client } from '../support/client.js';
import { startProxy } from '../support/proxy.js';
import { startInn, type Inn } from './inn.js';
import { Dice, type Vocabulary } from './random-commands.js';
import { named, numberOf, SEED, Twin, type Difference } from './twin.js';

const SESSIONS = 16;
const ROUNDS = 60;
const login = { username: 'reader', password: 'reader-secret' };

const INTENDED: Difference[] = [
  {
    name: 'a range may include articles that arrived after GROUP',
    explains: ({ command, direct, proxied, high }) =>
      /^(X?OVER|X?HDR|XPAT)/.test(command) &&
      proxied.lines.some((line) => numberOf(line) > high) &&
      [proxied.code, 423].includes(direct.code) &&
      proxied.lines.filter((line) => numberOf(line) <= high).join('\n') === direct.lines.join('\n'),
  },
  {
    name: 'NEXT may reach an article that arrived after GROUP',
    diverges: true,
    explains: ({ command, direct, proxied, high }) =>
      command === 'NEXT' && direct.code === 421 && proxied.code === 223 && named(proxied) > high,
  },
  {
    name: 'an article that arrived after GROUP can be the current one',
    diverges: true,
    explains: ({ direct, proxied, high, fetched }) =>
      fetched > high && direct.code === 420 && (proxied.code < 300 || [421, 422].includes(proxied.code)),
  },
  {
    name: 'a current article that was cancelled gets 420, as RFC 3977 asks',
    explains: ({ command, direct, proxied }) =>
      /^(ARTICLE|HEAD|BODY|STAT|X?OVER|X?HDR \S+)$/i.test(command) &&
      direct.code === 423 &&
      proxied.code === 420,
  },
  {
    name: 'a missing group or current article is reported before what the server does not support',
    explains: ({ command, direct, proxied }) =>
      /XROVER|:unknown|99999999999/.test(command) && direct.code >= 500 && [412, 420].includes(proxied.code),
  },
];

/** The groups and articles on INN, which change only between rounds. */
class World implements Vocabulary {
  static readonly carried = ['test.busy', 'test.gaps', 'test.single', 'test.late', 'test.empty'];
  readonly groups = [...World.carried, 'test.busy', 'test.gaps', 'test.none'];
  readonly ids = ['<never@example.test>'];
  highest = 12;
  readonly #inn: Inn;
  readonly #dice = new Dice(SEED);

  constructor(inn: Inn) {
    this.#inn = inn;
  }

  async fill() {
    for (let count = 0; count < 10; count++) await this.#add('test.busy');
    const gaps = [];
    for (let count = 0; count < 10; count++) gaps.push(await this.#add('test.gaps'));
    for (const index of [0, 3, 4, 9]) await this.#inn.cancel(gaps[index]);
    await this.#add('test.single,test.busy');
    // Emptied rather than new: an nnrpd that has read a group before its first article misnumbers it for good.
    await this.#inn.cancel(await this.#add('test.late'));
  }

  async change(poster: Client) {
    const groups = this.#dice.pick(['test.busy', 'test.gaps', 'test.late', 'test.busy,test.late']);
    const kind = this.#dice.pick(['transfer', 'post', 'cancel', 'nothing']);
    if (kind === 'transfer') await this.#add(groups);
    if (kind === 'cancel') await this.#inn.cancel(this.#dice.pick(this.ids.slice(1)));
    if (kind === 'post') {
      const article = articleText({ Newsgroups: groups, 'Message-ID': this.#newId() });
      expect((await poster.post(article)).code).toBe(240);
      expect((await poster.post(article)).code).toBe(441);
    }
    this.highest = Math.max(this.highest, Math.ceil(this.ids.length / 2));
  }

  #newId() {
    this.ids.push(`<${this.ids.length}@example.test>`);
    return this.ids.at(-1)!;
  }

  async #add(groups: string) {
    const id = this.#newId();
    const body = this.#dice.pick([
      'Plain.',
      '.\n..\n.dots',
      'Eight bits: \xe9\xff',
      'A long one.\n'.repeat(4000),
    ]);
    await this.#inn.add({
      id,
      groups,
      body,
      headers: this.#dice.pick([{}, { 'X-Colour': 'red,\n folded' }]),
    });
    return id;
  }
}

const NO_CACHE = { miss_age: 0, listing_age: 0 };

test.each([
  {
    name: 'over 2 connections, while articles come and go',
    pool: 2,
    changes: true,
    config: { cache: NO_CACHE },
  },
  {
    name: 'over 2 connections, with every cache on',
    pool: 2,
    changes: false,
    config: { cache: { memory: '16 MB' } },
  },
  {
    name: 'in dedicated mode',
    pool: 2 * SESSIONS,
    changes: true,
    config: { mode: 'dedicated', cache: NO_CACHE },
  },
])('sessions get what INN would give them $name', async ({ pool, changes, config }) => {
  const inn = await startInn({ groups: World.carried });
  const world = new World(inn);
  await world.fill();
  const proxy = await startProxy({
    backends: [inn.backend({ max_connections: pool })],
    users: [{ name: login.username, password: login.password }],
    ...config,
  });
  const poster = await proxy.connect({ login });
  const sides = { direct: () => inn.connect(), proxied: () => proxy.connect({ login }), intended: INTENDED };
  const twins = Array.from({ length: SESSIONS }, (_, index) => new Twin(SEED * 1000 + index, sides));

  for (let round = 0; round < ROUNDS; round++) {
    await Promise.all(twins.map((twin) => twin.playRound(world)));
    if (changes) await world.change(poster);
  }

  expect(twins.flatMap((twin) => twin.surprises).join('\n')).toBe('');
  if (!config.mode) expect(proxy.snapshot().counters.backends.get(inn.name)?.connects).toEqual({ ok: pool });
  expect(twins.reduce((sum, twin) => sum + twin.compared, 0)).toBeGreaterThan(5000);
  expect(twins.flatMap((twin) => [...twin.codes])).toEqual(
    expect.arrayContaining([
      211, 215, 220, 223, 224, 225, 230, 231, 282, 411, 412, 420, 421, 422, 423, 430, 501,
    ]),
  );
});
