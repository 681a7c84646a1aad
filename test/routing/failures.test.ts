import { expect, test } from 'vitest';
import { articleText } from '../support/client.js';
import { CLOSED, each, sessionsFor } from '../support/outcome.js';
import { startProvider } from '../support/provider.js';
import type { TestProxy } from '../support/proxy.js';
import { asked, eventually, INELIGIBLE, proxyFor, QUICK } from './rig.js';

const FETCHES = ['ARTICLE', 'HEAD', 'BODY', 'STAT'].map((verb) => `${verb} <1@a.b>`);
const ONE_GROUP = ['GROUP a.b', 'LIST ACTIVE a.b', 'LIST COUNTS a.b'];
const OTHERS = ['LISTGROUP a.b', 'LIST', 'OVER <1@a.b>', 'HDR Subject <1@a.b>', 'NEWNEWS * 20000101 000000'];
const CANNOT_KNOW = { ...each(FETCHES, 400), ...each(ONE_GROUP, 503), ...each(OTHERS, CLOSED) };
const BRIEF = { ...QUICK, timeouts: { queue: '200ms' } };
const full = () => startProvider({ groups: { 'a.b': 2 } });
const sessions = (proxy: TestProxy) => sessionsFor(proxy.connect, Object.keys(CANNOT_KNOW));

test.each([
  ['the only backend', 0],
  ['the backend that has it, while another says that it has not,', 1],
])('with %s down, a fetch gets 400, a group 503 and the rest a close', async (_, others) => {
  const [gone, empty] = [await full(), await startProvider()];
  const { proxy } = await proxyFor([empty, gone].slice(1 - others), BRIEF);
  const ask = await sessions(proxy);
  await gone.stop();
  expect(await ask()).toEqual(CANNOT_KNOW);
  // What is left are the sessions that asked about one group, and the rig's own.
  await eventually(() => expect(proxy.sessions()).toHaveLength(ONE_GROUP.length + 1));
});

test.each(Object.entries(INELIGIBLE))(
  'absence is not claimed when the only backend is %s',
  async (_, way) => {
    const gone = await full();
    const { proxy } = await proxyFor([gone.backend(way.settings)], BRIEF);
    const ask = await sessions(proxy);
    await way.leave(proxy, gone);
    expect(await ask()).toEqual(CANNOT_KNOW);
  },
);

test('absence is not claimed when an optional backend is merely busy', async () => {
  const [empty, busy] = [await startProvider(), await startProvider({ maxConnections: 0 })];
  const { proxy } = await proxyFor([empty, busy.backend({ optional: true })], {
    timeouts: { queue: '300ms' },
  });
  expect(await (await sessions(proxy))()).toEqual(CANNOT_KNOW);
});

test('absence is not claimed when a provider that is not optional refuses the login', async () => {
  const locked = await startProvider({ login: { username: 'account', password: 'right' } });
  const { proxy } = await proxyFor(
    [await startProvider(), locked.backend({ password: 'wrong', optional: false })],
    {
      timeouts: BRIEF.timeouts,
    },
  );
  expect(await (await sessions(proxy))()).toEqual(CANNOT_KNOW);
});

test.each(Object.entries(INELIGIBLE))('411 does not wait for a backend that is %s', async (_, way) => {
  const [main, gone] = [await full(), await full()];
  const { proxy, client } = await proxyFor([main, gone.backend(way.settings)], QUICK);
  await way.leave(proxy, gone);
  expect(await client.code('GROUP no.where')).toBe(411);
});

test.each(['403 Spool error', '502 Access denied', '503 Program fault', '480 Log in first', '481 Rejected'])(
  "a provider's %s to a fetch is no miss: another is asked, and failing that the client gets 400",
  async (line) => {
    const [faulty, other] = [await full(), await full()];
    faulty.intercept('BODY', () => line);
    const { client } = await proxyFor([faulty, other.backend({ tier: 1 })], { timeouts: BRIEF.timeouts });
    expect(await client.code('BODY <1@a.b>')).toBe(222);
    const reply = await client.command('BODY <nowhere@a.b>');
    expect(reply.code).toBe(400);
    expect(reply.line).not.toContain(line.slice(4));
  },
);

test('replies ahead of a 400 are delivered, and none after it', async () => {
  const [main, gone] = [await full(), await full()];
  const { client } = await proxyFor([main, gone.backend({ tier: 1 })], BRIEF);
  await gone.stop();
  client.send('BODY <1@a.b>', 'BODY <nowhere@a.b>', 'BODY <2@a.b>');
  expect([(await client.read()).code, (await client.read()).code]).toEqual([222, 400]);
  await client.waitForClose();
  expect(client.unread.length).toBe(0);
});

test('a post with every provider down gets 403, and the session goes on', async () => {
  const gone = await full();
  const { client } = await proxyFor([gone], BRIEF);
  await gone.stop();
  expect((await client.post(articleText({ Newsgroups: 'a.b' }))).code).toBe(403);
  expect(await client.code('HELP')).toBe(100);
});

test('a provider that dies inside an article is replaced unseen by another', async () => {
  const [main, block] = [await startProvider(), await startProvider()];
  const [{ id, body }] = [main, block].map((provider) =>
    provider.addArticle({ id: '<x@a.b>', size: 3_000_000 }),
  );
  main.intercept('BODY', async (turn) => {
    await turn.send(turn.usual().subarray(0, 2_000_000));
    await main.stop();
  });
  const { client } = await proxyFor([main, block.backend({ tier: 1 })], QUICK);
  expect((await client.command(`BODY ${id}`)).block?.equals(body)).toBe(true);
  expect(asked('BODY', main, block)).toEqual([1, 1]);
});
