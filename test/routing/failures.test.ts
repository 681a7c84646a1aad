import { expect, test } from 'vitest';
import { articleText } from '../support/client.js';
import { startProvider } from '../support/provider.js';
import type { TestProxy } from '../support/proxy.js';
import { asked, INELIGIBLE, proxyFor, QUICK } from './rig.js';

const FETCHES = ['ARTICLE', 'HEAD', 'BODY', 'STAT'].map((verb) => `${verb} <1@a.b>`);
const OTHERS = [
  'GROUP a.b',
  'LISTGROUP a.b',
  'LIST',
  'OVER <1@a.b>',
  'HDR Subject <1@a.b>',
  'NEWNEWS * 20000101 000000',
];
const full = () => startProvider({ groups: { 'a.b': 2 } });

async function expectCannotKnow(proxy: TestProxy) {
  const fetch = async (line: string) => {
    const client = await proxy.connect();
    expect(await client.code(line), line).toBe(400);
    await client.waitForClose();
  };
  const other = async (line: string) => {
    const client = await proxy.connect();
    expect(await client.code(line), line).toBe(403);
    expect(await client.code('HELP')).toBe(100);
  };
  await Promise.all([...FETCHES.map(fetch), ...OTHERS.map(other)]);
}

test.each([
  ['the only backend', 0],
  ['the backend that has it, while another says that it has not,', 1],
])('with %s down, a fetch gets 400 and a close and any other command 403', async (_, others) => {
  const [gone, empty] = [await full(), await startProvider()];
  const { proxy } = await proxyFor([empty, gone].slice(1 - others), QUICK);
  await gone.stop();
  await expectCannotKnow(proxy);
});

test.each(Object.entries(INELIGIBLE))(
  'absence is not claimed when the only backend is %s',
  async (_, way) => {
    const gone = await full();
    const { proxy } = await proxyFor([gone.backend(way.settings)], QUICK);
    await way.leave(proxy, gone);
    await expectCannotKnow(proxy);
  },
);

test('absence is not claimed when an optional backend is merely busy', async () => {
  const [empty, busy] = [await startProvider(), await startProvider({ maxConnections: 0 })];
  const { proxy } = await proxyFor([empty, busy.backend({ optional: true })], {
    timeouts: { queue: '300ms' },
  });
  await expectCannotKnow(proxy);
});

test('absence is not claimed when a provider refuses the login', async () => {
  const locked = await startProvider({ login: { username: 'account', password: 'right' } });
  const { proxy } = await proxyFor([await startProvider(), locked.backend({ password: 'wrong' })]);
  await expectCannotKnow(proxy);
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
    const { client } = await proxyFor([faulty, other.backend({ tier: 1 })]);
    expect(await client.code('BODY <1@a.b>')).toBe(222);
    const reply = await client.command('BODY <nowhere@a.b>');
    expect(reply.code).toBe(400);
    expect(reply.line).not.toContain(line.slice(4));
  },
);

test('replies ahead of a 400 are delivered, and none after it', async () => {
  const [main, gone] = [await full(), await full()];
  const { client } = await proxyFor([main, gone.backend({ tier: 1 })], QUICK);
  await gone.stop();
  client.send('BODY <1@a.b>', 'BODY <nowhere@a.b>', 'BODY <2@a.b>');
  expect([(await client.read()).code, (await client.read()).code]).toEqual([222, 400]);
  await client.waitForClose();
  expect(client.unread.length).toBe(0);
});

test('a post with every provider down gets 403, and the session goes on', async () => {
  const gone = await full();
  const { client } = await proxyFor([gone], QUICK);
  await gone.stop();
  expect((await client.post(articleText({ Newsgroups: 'a.b' }))).code).toBe(403);
  expect(await client.code('DATE')).toBe(403);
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
