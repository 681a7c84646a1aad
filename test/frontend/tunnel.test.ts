import { expect, test } from 'vitest';
import { articleText, toBlock } from '../support/client.js';
import { ALICE, codesOf, eventually, MiB, startRig, USERS } from './rig.js';

const ARTICLE = toBlock(articleText({ Newsgroups: 'a' }, 'AUTHINFO is only text here.'));

async function openTunnel() {
  const rig = await startRig({ mode: 'dedicated' });
  rig.provider.intercept('XFEATURE', () => '290 Feature enabled');
  const client = await rig.proxy.connect();
  expect(await client.code('XFEATURE ANY')).toBe(290);
  return { ...rig, client };
}

test('a post passes unchanged, and commands are screened again after it', async () => {
  const { provider, client } = await openTunnel();
  expect((await client.post(ARTICLE)).code).toBe(240);
  expect(provider.uploads).toEqual([ARTICLE]);
  expect(await client.code('AUTHINFO USER alice')).toBe(500);
  expect(provider.received('AUTHINFO')).toEqual([]);
});

test('an article sent without waiting for the invitation passes unchanged', async () => {
  const { provider, client } = await openTunnel();
  client.write(`POST\r\n${ARTICLE}.\r\n`);
  expect(codesOf([await client.read(), await client.read()])).toEqual([340, 240]);
  expect(provider.uploads).toEqual([ARTICLE]);
});

test('the reply to an earlier command is not taken for the answer to POST', async () => {
  const { provider, client } = await openTunnel();
  expect(codesOf(await client.pipeline(['STAT <9@a>', 'BODY <1@a>', 'POST']))).toEqual([430, 222, 340]);
  client.write(`${ARTICLE}.\r\n`);
  expect((await client.read()).code).toBe(240);
  expect(provider.uploads).toEqual([ARTICLE]);
});

test('what follows a refused POST is screened as commands', async () => {
  const { provider, client } = await openTunnel();
  provider.intercept('POST', () => '440 No');
  expect(codesOf(await client.pipeline(['POST', 'AUTHINFO USER alice']))).toEqual([440, 500]);
  expect(provider.received('AUTHINFO')).toEqual([]);
});

test('TAKETHIS may be the first extension, though its reply comes only after its article', async () => {
  const { provider, proxy } = await startRig({ mode: 'dedicated', users: [{ ...USERS[0], ihave: true }] });
  provider.intercept('TAKETHIS', async ({ connection }) =>
    ARTICLE.equals(await connection.wire.readBlock()) ? '239 <new@a>' : '439 <new@a>',
  );
  const client = await proxy.connect({ login: ALICE });
  client.write(`TAKETHIS <new@a>\r\n${ARTICLE}.\r\n`);
  expect((await client.read()).code).toBe(239);
});

test('a client that leaves in the middle of a post frees its connection', async () => {
  const { provider, proxy, client } = await openTunnel();
  expect(await client.code('POST')).toBe(340);
  client.socket.end(ARTICLE);
  await eventually(() => proxy.sessions()).toEqual([]);
  expect(await (await proxy.connect()).code('STAT <1@a>')).toBe(223);
  expect(provider.uploads).toEqual([]);
});

test('an endless line ends the session', async () => {
  const { client } = await openTunnel();
  client.write(Buffer.alloc(2 * MiB, 'x'));
  expect(await client.waitForClose()).toHaveLength(0);
});

test('XGTITLE may be answered with 481, which there is no call to log in', async () => {
  const { provider, client } = await openTunnel();
  provider.intercept('XGTITLE', () => '481 No descriptions');
  expect(await client.code('XGTITLE a')).toBe(481);
});
