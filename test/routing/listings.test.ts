import { expect, test } from 'vitest';
import { CLOSED, each, sessionsFor } from '../support/outcome.js';
import { startProvider } from '../support/provider.js';
import { asked, INELIGIBLE, proxyFor, QUICK } from './rig.js';

const LONG_AGO = '20000101 000000 GMT';

/** Both carry `both.talk`, with different numbers, descriptions and times, and one article in common. */
async function sources() {
  const [first, second] = [await startProvider({ name: 'first' }), await startProvider({ name: 'second' })];
  const atFirst = { description: 'At first', createdAt: 1_100_000_000_000 };
  const atSecond = { description: 'At second', createdAt: 1_600_000_000_000, first: 501 };
  first.addGroup('first.only', 1, atFirst);
  first.addGroup('both.talk', 1, atFirst);
  second.addGroup('both.talk', 2, atSecond);
  second.addGroup('second.only', 1, atSecond);
  return { first, second };
}

const active = (group: string, high: number, low: number) =>
  `${group} ${String(high).padStart(10, '0')} ${String(low).padStart(10, '0')} y`;
const ACTIVE = [active('both.talk', 1, 1), active('first.only', 1, 1), active('second.only', 501, 501)];
const TITLES = ['both.talk\tAt first', 'first.only\tAt first', 'second.only\tAt second'];

const MERGED: [string, number, string[]][] = [
  ['LIST', 215, ACTIVE],
  ['LIST ACTIVE', 215, ACTIVE],
  ['LIST ACTIVE *.only', 215, ACTIVE.slice(1)],
  ['LIST COUNTS', 215, ['both.talk 1 1 1 y', 'first.only 1 1 1 y', 'second.only 501 501 1 y']],
  ['LIST NEWSGROUPS', 215, TITLES],
  ['XGTITLE *', 282, TITLES],
  [
    'LIST ACTIVE.TIMES',
    215,
    ['both.talk 1100000000 usenet', 'first.only 1100000000 usenet', 'second.only 1600000000 usenet'],
  ],
  [`NEWGROUPS ${LONG_AGO}`, 231, ['both.talk 1 1 y', 'first.only 1 1 y', 'second.only 501 501 y']],
  [`NEWNEWS * ${LONG_AGO}`, 230, ['<1@both.talk>', '<1@first.only>', '<1@second.only>', '<2@both.talk>']],
];

test.each(MERGED)('%s has each entry once, as its home gives it', async (line, code, expected) => {
  const { first, second } = await sources();
  const { client } = await proxyFor([first, second]);
  const reply = await client.command(line);
  expect([reply.code, reply.lines.toSorted()]).toEqual([code, expected]);
});

test("a listing of one group gives its home's line, or none if nobody carries it", async () => {
  const { first, second } = await sources();
  const { client } = await proxyFor([first, second]);
  expect((await client.command('LIST ACTIVE both.talk')).lines).toEqual([ACTIVE[0]]);
  expect((await client.command('LIST ACTIVE second.only')).lines).toEqual([ACTIVE[2]]);
  expect(await client.command('LIST ACTIVE no.where')).toMatchObject({ code: 215, lines: [] });
});

test('listings follow the routes, as GROUP does', async () => {
  const { first, second } = await sources();
  const { client } = await proxyFor([first, second], {
    routes: [{ groups: 'both.*', backends: ['second'] }, { backends: ['first'] }],
  });
  const lines = async (line: string) => (await client.command(line)).lines.toSorted();
  expect(await lines('LIST')).toEqual([active('both.talk', 502, 501), ACTIVE[1]]);
  expect(await lines('LIST NEWSGROUPS')).toEqual(['both.talk\tAt second', TITLES[1]]);
  expect(await lines(`NEWGROUPS ${LONG_AGO}`)).toEqual(['both.talk 502 501 y', 'first.only 1 1 y']);
  expect(await lines(`NEWNEWS * ${LONG_AGO}`)).toEqual(['<1@both.talk>', '<1@first.only>', '<2@both.talk>']);
});

test.each([1, 2])("a backend's `groups` limits what it adds to every listing (%i in all)", async (count) => {
  const { first, second } = await sources();
  const backends = [second.backend({ groups: '*,!second.*' }), first.backend({ groups: 'both.*' })];
  const { client } = await proxyFor(backends.slice(0, count));
  for (const [line] of MERGED.filter(([line]) => !line.includes('*.only'))) {
    const { lines } = await client.command(line);
    expect(lines.length, line).toBeGreaterThan(0);
    expect(
      lines.filter((entry) => !entry.includes('both.talk')),
      line,
    ).toEqual([]);
  }
  expect(await client.command('LIST ACTIVE second.only')).toMatchObject({ code: 215, lines: [] });
});

test('NEWGROUPS leaves out a group that is new only away from its home', async () => {
  const { first, second } = await sources();
  const { client } = await proxyFor([first, second]);
  expect((await client.command('NEWGROUPS 20150101 000000 GMT')).lines).toEqual(['second.only 501 501 y']);
});

test('accounts of one numbering are asked for one listing between them', async () => {
  const { first, second } = await sources();
  const twin = await startProvider({ store: first.store });
  const { client } = await proxyFor([first, twin.backend({ numbering: 'first' }), second]);
  expect((await client.command('LIST')).lines.toSorted()).toEqual(ACTIVE);
  expect(asked('LIST', first, twin).toSorted()).toEqual([0, 1]);
});

test('a listing is refused rather than shortened while an eligible backend is down', async () => {
  const { first, second } = await sources();
  const { proxy } = await proxyFor([first, second], { ...QUICK, timeouts: { queue: '200ms' } });
  const expected = {
    ...each(
      MERGED.map(([line]) => line),
      503,
    ),
    ...each(['LIST', 'LIST ACTIVE', 'LIST ACTIVE *.only', 'LIST COUNTS', `NEWNEWS * ${LONG_AGO}`], CLOSED),
    'LIST ACTIVE second.only': 503,
  };
  const ask = await sessionsFor(proxy.connect, Object.keys(expected));
  await second.stop();
  expect(await ask()).toEqual(expected);
});

test.each(Object.entries(INELIGIBLE))('listings go on without a later backend that is %s', async (_, way) => {
  const { first, second } = await sources();
  const { proxy, client } = await proxyFor([first, second.backend(way.settings)], QUICK);
  await way.leave(proxy, second);
  for (const [line, code] of MERGED) expect(await client.code(line), line).toBe(code);
  expect((await client.command('LIST')).lines.toSorted()).toEqual(ACTIVE.slice(0, 2));
});

test('a listing that breaks off is fetched again, not merged in part', async () => {
  const { first, second } = await sources();
  const { client } = await proxyFor([first, second]);
  second.interceptOnce('LIST', (turn) => turn.cut(-20));
  expect((await client.command('LIST')).lines.toSorted()).toEqual(ACTIVE);
});

test("a provider without LIST COUNTS doesn't lose its groups: the client is told to do without", async () => {
  const { first, second } = await sources();
  second.intercept('LIST COUNTS', () => '501 Unknown keyword');
  const { client } = await proxyFor([first, second]);
  expect(await client.code('LIST COUNTS')).toBe(501);
});

test("a provider without descriptions or NEWNEWS doesn't keep the other's from the client", async () => {
  const { first, second } = await sources();
  second.intercept('LIST NEWSGROUPS', () => '503 No descriptions');
  second.intercept('XGTITLE', () => '481 No descriptions');
  second.intercept('NEWNEWS', () => '502 Disabled here');
  const { client } = await proxyFor([first, second]);
  expect((await client.command('LIST NEWSGROUPS')).lines.toSorted()).toEqual(TITLES.slice(0, 2));
  expect((await client.command('XGTITLE *')).lines.toSorted()).toEqual(TITLES.slice(0, 2));
  expect((await client.command(`NEWNEWS * ${LONG_AGO}`)).lines).toHaveLength(2);
});

test('merging keeps 8-bit bytes and stuffed dots as they came', async () => {
  const { first, second } = await sources();
  const lines = ['caf\xc3\xa9.talk\tD\xe9j\xe0 vu \xa0\xff', '..dotted\tA name with a dot'];
  second.intercept('LIST', () => Buffer.from(`215 Here\r\n${lines.join('\r\n')}\r\n.\r\n`, 'latin1'));
  const { client } = await proxyFor([first, second]);
  expect((await client.command('LIST NEWSGROUPS')).lines).toEqual(expect.arrayContaining(lines));
});
