import { describe, expect, test } from 'vitest';
import { asked, complaints, eventually, proxyFor, statusOf } from '../routing/rig.js';
import { articleText } from '../support/client.js';
import { startProvider, UPLOAD, type Provider } from '../support/provider.js';

const start = (options = {}) => startProvider({ groups: { 'a.b': 20 }, ...options });
const bodies = Array.from({ length: 20 }, (_, n) => `BODY <${n + 1}@a.b>`);
const FAREWELLS = [
  '500 Max connect time exceeded',
  '400 news.example.test: Session byte limit reached.',
  '502 Download limit exceeded',
  '503 Timeout',
  '403 Internal restart',
  '480 Session expired',
  '440 Session over',
  '430 Session over',
];

/** The connections that are open now meet their next command with `line`, and close. */
function age(provider: Provider, line: string) {
  const old = new Set(provider.openConnections);
  provider.intercept(
    (_, connection) => old.has(connection),
    (turn) => turn.hangUp(line),
  );
}

describe.each(FAREWELLS)('"%s" and a close, on a connection that has worked', (farewell) => {
  test('is never the answer to a fetch, a command in a group or a post', async () => {
    const [provider, empty] = [await start(), await startProvider()];
    const { proxy, client } = await proxyFor([provider, empty.backend({ tier: 1 })], {
      health: { failures: 1 },
    });
    await client.command('GROUP a.b');
    for (const [line, code] of [
      ['BODY <1@a.b>', 222],
      ['XOVER 1-2', 224],
      ['GROUP a.b', 211],
    ] as const) {
      age(provider, farewell);
      expect(await client.code(line), line).toBe(code);
    }
    age(provider, farewell);
    expect((await client.post(articleText({ Newsgroups: 'a.b' }))).code).toBe(240);
    expect(provider.uploads).toHaveLength(1);
    expect(asked('BODY', empty)).toEqual([0]);
    expect(statusOf(proxy, provider).state).toBe('up');
    expect(proxy.findLogs(({ level }) => level === 'error')).toEqual([]);
  });
});

test('a limit on the bytes of one session costs no article and says nothing of the account', async () => {
  const [provider, empty] = [await start(), await startProvider()];
  provider.intercept('BODY', (turn) =>
    turn.connection.commands.filter((line) => line.startsWith('BODY')).length > 3
      ? turn.hangUp('400 news.example.test: Session byte limit reached.')
      : undefined,
  );
  const { proxy, client } = await proxyFor([
    provider.backend({ max_connections: 3 }),
    empty.backend({ tier: 1 }),
  ]);
  expect((await client.pipeline(bodies)).map(({ code }) => code)).toEqual(bodies.map(() => 222));
  expect(complaints(proxy, provider)).toEqual([]);
});

test('when a whole pool has grown old, a command tries two of its connections and then a new one', async () => {
  const provider = await start();
  const { client } = await proxyFor([provider.backend({ min_connections: 6, max_connections: 6 })]);
  await eventually(() => expect(provider.received('DATE')).toHaveLength(6));
  age(provider, FAREWELLS[0]);
  expect(await client.code(bodies[0])).toBe(222);
  expect(asked('BODY', provider)).toEqual([3]);
});

test('a farewell in place of the confirmation does not send the post again', async () => {
  const provider = await start();
  const { client } = await proxyFor([provider]);
  provider.interceptOnce(UPLOAD, (turn) => turn.hangUp('503 Timeout'));
  expect((await client.post(articleText({ Newsgroups: 'a.b' }))).line).toMatch(/may have arrived/);
  expect(provider.uploads).toHaveLength(1);
});

test('an error that the connection outlives is relayed, and the connection kept', async () => {
  const provider = await start();
  const { client } = await proxyFor([provider]);
  provider.intercept('LIST MOTD', () => '503 No message today');
  expect((await client.command('LIST MOTD')).line).toBe('503 No message today');
  expect(await client.code(bodies[0])).toBe(222);
  expect(provider.total).toBe(1);
});

test('a server that closes after every "missing" is believed on a new connection', async () => {
  const provider = await start();
  provider.intercept('BODY <nowhere', (turn) => turn.hangUp('430 No such article'));
  const { client } = await proxyFor([provider]);
  expect(await client.code('BODY <nowhere@a.b>')).toBe(430);
  expect(provider.received('BODY <nowhere').length).toBeLessThanOrEqual(2);
});
