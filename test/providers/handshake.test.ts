import { expect, test } from 'vitest';
import { complaints, proxyFor } from '../routing/rig.js';
import { articleText } from '../support/client.js';
import { GREETING, startProvider, type Interceptor } from '../support/provider.js';

const start = () =>
  startProvider({ groups: { 'a.b': 3 }, login: { username: 'account', password: 'secret' } });
const LOGIN = ['AUTHINFO USER account', 'AUTHINFO PASS secret'];

test.each<[string, Interceptor]>([
  ['480', () => '480 Log in first'],
  ['500', () => '500 What?'],
  ['400 and a close', (turn) => turn.hangUp('400 Unrecognized command')],
  ['a silent close', (turn) => turn.cut()],
])('CAPABILITIES answered with %s is asked once, and the proxy goes on without', async (_, answer) => {
  const provider = await start();
  provider.intercept('CAPABILITIES', answer);
  const { proxy, client } = await proxyFor([provider]);
  const held = provider.hold('BODY');
  const replies = client.pipeline([1, 2, 3].map((n) => `BODY <${n}@a.b>`));
  await held.reached(3);
  held.release();
  expect((await replies).map(({ code }) => code)).toEqual([222, 222, 222]);
  expect((await client.command('CAPABILITIES')).lines).toEqual(expect.arrayContaining(['READER', 'POST']));
  expect(provider.received('CAPABILITIES')).toHaveLength(1);
  expect(complaints(proxy, provider)).toEqual([]);
});

test('MODE READER is sent before the login, as innd wants', async () => {
  const provider = await start();
  await proxyFor([provider]);
  expect(provider.received(/^(MODE|AUTHINFO)/)).toEqual(['MODE READER', ...LOGIN]);
});

test.each([480, 502])('MODE READER answered with %i is repeated after the login', async (code) => {
  const provider = await start();
  provider.interceptOnce('MODE READER', () => `${code} Authentication required`);
  await proxyFor([provider]);
  expect(provider.received(/^(MODE|AUTHINFO)/)).toEqual(['MODE READER', ...LOGIN, 'MODE READER']);
});

test('a provider that does not know MODE READER is used all the same', async () => {
  const provider = await start();
  provider.intercept('MODE READER', () => '500 What?');
  const { client } = await proxyFor([provider]);
  expect(await client.code('GROUP a.b')).toBe(211);
});

test('a 201 before the login does not stop an account from posting', async () => {
  const provider = await start();
  provider.intercept(GREETING, () => '201 No posting yet');
  provider.intercept('MODE READER', () => '201 No posting yet');
  const { client } = await proxyFor([provider]);
  expect(client.greeting.code).toBe(200);
  expect((await client.post(articleText({ Newsgroups: 'a.b' }))).code).toBe(240);
});

test('a spare connection sends a first command by itself, as INN closes one that does not', async () => {
  const provider = await startProvider();
  await proxyFor([provider.backend({ mode_reader: false, min_connections: 3 })]);
  await provider.until(
    () => provider.openConnections.filter(({ commands }) => commands.length > 0).length === 3,
  );
  expect(provider.received('MODE')).toEqual([]);
});
