import { describe, expect, test } from 'vitest';
import { CLOSED, each, outcomeOf, sessionsFor } from '../support/outcome.js';
import { startProvider } from '../support/provider.js';
import { asked, INELIGIBLE, proxyFor, QUICK, reaches } from './rig.js';

/** Both carry `both.talk`: the first from number 1, the second from 501. */
async function rivals() {
  const first = await startProvider({ name: 'first', groups: { 'both.talk': 3 } });
  const second = await startProvider({ name: 'second', groups: { 'second.only': 2 } });
  second.addGroup('both.talk', 3, { first: 501 });
  return { first, second };
}

const BY_NUMBER = [
  'ARTICLE 2',
  'HEAD 501',
  'BODY',
  'STAT 2',
  'NEXT',
  'LAST',
  'XOVER 1-',
  'OVER',
  'HDR Subject 1-',
];
const WITH_NUMBERS = [
  'GROUP both.talk',
  'LISTGROUP both.talk',
  'LIST',
  'LIST ACTIVE both.talk',
  'LIST COUNTS',
  'NEWGROUPS 20000101 000000 GMT',
];

test("a group's home is the first backend of its route that carries it, whatever the weights", async () => {
  const { first, second } = await rivals();
  const { client } = await proxyFor([second.backend({ weight: 9 }), first], {
    routes: [{ backends: ['first', 'second'] }],
  });
  for (let again = 0; again < 3; again++)
    expect((await client.command('GROUP both.talk')).line).toMatch('211 3 1 3');
  expect(await client.code('GROUP second.only')).toBe(211);
  expect((await client.command('BODY 2')).line).toMatch('222 2 <2@second.only>');
  expect(await client.code('GROUP no.where')).toBe(411);
  expect((await client.command('LAST')).line).toMatch('223 1 <1@second.only>');
});

test("a gap in the home's numbers is not filled from another numbering", async () => {
  const [first, second] = [
    await startProvider({ groups: { 'a.b': 3 } }),
    await startProvider({ groups: { 'a.b': 3 } }),
  ];
  first.cancel('<2@a.b>');
  const { client } = await proxyFor([first, second]);
  await client.command('GROUP a.b');
  expect(await client.code('BODY 2')).toBe(423);
  expect(asked('BODY', second)).toEqual([0]);
  expect(await client.code('BODY <2@a.b>')).toBe(222);
});

test('a backend is no home for groups outside its `groups`', async () => {
  const { first, second } = await rivals();
  const { client } = await proxyFor([
    first.backend({ groups: '*,!both.*' }),
    second.backend({ groups: 'both.*' }),
  ]);
  expect((await client.command('GROUP both.talk')).line).toMatch('211 3 501 503');
  expect(await client.code('GROUP second.only')).toBe(411);
});

describe('within one numbering', () => {
  async function accounts() {
    const first = await startProvider({ name: 'first', groups: { 'a.b': 5 } });
    const second = await startProvider({ store: first.store });
    const rig = await proxyFor([first, second.backend({ numbering: 'first', tier: 1 })], QUICK);
    return { first, second, ...rig };
  }

  test('a reader in mid-group notices neither the failover nor the return', async () => {
    const { first, second, proxy, client } = await accounts();
    await client.pipeline(['GROUP a.b', 'NEXT']);
    await first.stop();
    expect((await client.command('NEXT')).line).toMatch('223 3 <3@a.b>');
    expect((await client.command('BODY')).lines).toEqual(['The body of <3@a.b>']);
    expect((await client.command('XOVER 1-')).lines).toHaveLength(5);
    expect((await client.command('LIST')).lines).toEqual(['a.b 0000000005 0000000001 y']);
    await reaches(proxy, first, 'down');
    await first.restart();
    await reaches(proxy, first, 'up');
    expect((await client.command('NEXT')).line).toMatch('223 4 <4@a.b>');
    expect(asked('NEXT', first, second)).toEqual([2, 1]);
  });

  test('an overview that breaks off comes whole from the other account', async () => {
    const { first, client } = await accounts();
    await client.command('GROUP a.b');
    first.intercept('XOVER', async (turn) => {
      await turn.send(turn.usual().subarray(0, 200));
      await first.stop();
    });
    expect((await client.command('XOVER 1-5')).lines.map((line) => parseInt(line))).toEqual([1, 2, 3, 4, 5]);
  });
});

const BRIEF = { ...QUICK, timeouts: { queue: '200ms' } };
const AT_START_UP = ['GROUP both.talk', 'LIST ACTIVE both.talk', 'NEWGROUPS 20000101 000000 GMT'];
const failures = (lines: string[]) => ({ ...each(lines, CLOSED), ...each(AT_START_UP, 503) });

describe("while a group's home is away", () => {
  const ways = { down: { ...INELIGIBLE['optional and down'], settings: {} }, ...INELIGIBLE };

  test.each(Object.entries(ways))("(%s) a reader never sees another numbering's numbers", async (_, way) => {
    const { first, second } = await rivals();
    const { proxy, client } = await proxyFor([first.backend(way.settings), second], BRIEF);
    const expected = failures([...BY_NUMBER, ...WITH_NUMBERS]);
    const ask = await sessionsFor(proxy.connect, Object.keys(expected), ['GROUP both.talk']);
    await client.command('GROUP both.talk');
    await way.leave(proxy, first);
    expect(await ask()).toEqual(expected);
    expect((await client.command('BODY <2@both.talk>')).line).toMatch('222 0 <2@both.talk>');
  });

  test.each([false, true])('nor after a start in mid-outage (optional: %s)', async (optional) => {
    const { first, second } = await rivals();
    await first.stop();
    const { proxy, client } = await proxyFor([first.backend({ optional }), second], BRIEF);
    const expected = failures(WITH_NUMBERS);
    const ask = await sessionsFor(proxy.connect, Object.keys(expected));
    expect(await ask()).toEqual(expected);
    await first.restart();
    await reaches(proxy, first, 'up');
    expect((await client.command('GROUP both.talk')).line).toMatch('211 3 1 3');
  });

  test('the reader keeps its place, and goes on from it afterwards', async () => {
    const { first, second } = await rivals();
    const { proxy, client } = await proxyFor([first, second], QUICK);
    await client.pipeline(['GROUP both.talk', 'NEXT']);
    await first.stop();
    await reaches(proxy, first, 'down');
    await first.restart();
    await reaches(proxy, first, 'up');
    expect((await client.command('NEXT')).line).toMatch('223 3 <3@both.talk>');
  });

  test('groups known to live elsewhere are still served', async () => {
    const { first, second } = await rivals();
    const { client } = await proxyFor([first, second], BRIEF);
    await client.command('GROUP second.only');
    await first.stop();
    expect(await client.code('GROUP second.only')).toBe(211);
    expect(await client.code('BODY 1')).toBe(222);
  });
});

test("a later backend's outage does not touch a group whose home is up", async () => {
  const { first, second } = await rivals();
  const { client } = await proxyFor([first, second], QUICK);
  await second.stop();
  expect(await client.code('GROUP both.talk')).toBe(211);
  expect(await client.code('XOVER 1-3')).toBe(224);
  // Gnus asks this for each of its subscriptions.
  expect((await client.command('LIST ACTIVE both.talk')).lines).toEqual([
    'both.talk 0000000003 0000000001 y',
  ]);
});

describe.each([
  ['replaces', { max_connections: 3 }],
  ['renames', { name: 'renamed' }],
])('a reload that %s a backend as it fails', (_, change) => {
  test.each(['GROUP first.only', 'LIST ACTIVE'])('does not make %s deny its groups', async (line) => {
    const { first, second } = await rivals();
    first.addGroup('first.only', 1);
    second.store.groups.delete('both.talk');
    const order = line.startsWith('GROUP') ? [first, second] : [second, first];
    const { proxy, client } = await proxyFor(order, { timeouts: BRIEF.timeouts });
    const held = first.hold(line);
    const outcome = outcomeOf(client, line);
    await held.reached();
    await proxy.reload({
      backends: order.map((each) => each.backend(each === first ? change : {})),
      timeouts: BRIEF.timeouts,
    });
    await first.stop();
    expect(await outcome).toBe(line.startsWith('GROUP') ? 503 : CLOSED);
  });
});

test('a fill_only backend is not asked for a group in place of one that is away', async () => {
  const { first, second } = await rivals();
  const { proxy, client } = await proxyFor([first, second.backend({ fill_only: true })]);
  expect(await client.code('GROUP second.only')).toBe(211);
  proxy.setBackendEnabled(first.name, false);
  expect(await client.code('GROUP never.asked')).toBe(503);
  expect(await client.code('GROUP second.only')).toBe(211);
  expect(second.received('GROUP never.asked')).toEqual([]);
});
