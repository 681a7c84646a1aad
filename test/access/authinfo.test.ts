import { argon2id, hash } from 'argon2';
import { describe, expect, test } from 'vitest';
import { articleText } from '../support/client.js';
import { account, ALICE, BOB, capabilitiesOf, codesOf, plain, startSite } from './site.js';

const USER = `AUTHINFO USER ${ALICE.username}`;
const PASS = `AUTHINFO PASS ${ALICE.password}`;
const SASL = 'AUTHINFO SASL PLAIN';
const READ = 'GROUP misc.test';

describe('the dialogue of RFC 4643', () => {
  test.each([
    ['a login sent in one piece', [READ, USER, PASS, READ], [480, 381, 281, 211]],
    ['in lower case', [USER.toLowerCase(), PASS.toLowerCase()], [381, 281]],
    ['a password with no name', [PASS, READ], [482, 480]],
    ['a second name, which replaces the first', ['AUTHINFO USER bob', USER, PASS], [381, 381, 281]],
    [
      'a failure, which forgets the name',
      [USER, 'AUTHINFO PASS no', PASS, USER, PASS],
      [381, 481, 482, 381, 281],
    ],
    ['an unknown name, which is not given away', ['AUTHINFO USER nobody', PASS, READ], [381, 481, 480]],
    ['a second login', [USER, PASS, USER, PASS, `${SASL} ${plain(BOB)}`], [381, 281, 502, 502, 502]],
    ['SASL with an initial response', [`${SASL} ${plain(ALICE)}`, READ], [281, 211]],
    ['SASL with a challenge', [SASL, plain(ALICE), READ], [383, 281, 211]],
    ["SASL with one's own name to act as", [`${SASL} ${plain(ALICE, 'alice')}`], [281]],
    ["SASL with another's name to act as", [`${SASL} ${plain(ALICE, 'bob')}`, READ], [481, 480]],
    ['SASL with a wrong password', [`${SASL} ${plain({ ...ALICE, password: 'no' })}`, READ], [481, 480]],
    ['SASL given up', [SASL, '*', READ], [383, 481, 480]],
    ['SASL with an empty response', [`${SASL} =`], [481]],
    ['SASL with bad base64', [`${SASL} a=b!`, SASL, '=AAA', READ], [504, 383, 504, 480]],
    ['an unknown mechanism', ['AUTHINFO SASL CRAM-MD5'], [503]],
  ])('%s', async (_, lines, codes) => {
    const { proxy, provider } = await startSite();
    const client = await proxy.connect();
    expect(codesOf(await client.pipeline(lines))).toEqual(codes);
    expect(provider.received('AUTHINFO')).toEqual([]);
    for (const secret of [ALICE.password, plain(ALICE)]) expect(proxy.logText).not.toContain(secret);
  });

  test('AUTHINFO is announced only until the login', async () => {
    const client = await (await startSite()).proxy.connect();
    expect(await capabilitiesOf(client)).toEqual(
      expect.arrayContaining(['AUTHINFO USER SASL', 'SASL PLAIN']),
    );
    await client.login(ALICE.username, ALICE.password);
    expect(await capabilitiesOf(client)).not.toContainEqual(expect.stringMatching(/^AUTHINFO/));
  });

  test.each(['two  spaces and more', ' at both ends ', 'pässwörd 密码 voilà'])(
    'the password %j',
    async (password) => {
      const password_hash = await hash(password, { type: argon2id, memoryCost: 1024, timeCost: 2 });
      const { proxy } = await startSite({
        users: [
          { name: 'zoë', password_hash },
          { name: 'plain', password },
        ],
      });
      for (const username of ['zoë', 'plain']) {
        expect((await (await proxy.connect()).login(username, password)).code).toBe(281);
        expect(await (await proxy.connect()).code(`${SASL} ${plain({ username, password })}`)).toBe(281);
      }
    },
  );
});

describe('guests', () => {
  test('read freely and log in to post, keeping their group', async () => {
    const { proxy } = await startSite({ anonymous: { networks: ['127.0.0.1'], read: 'misc.*' } });
    const client = await proxy.connect();
    expect(client.greeting.code).toBe(200);
    expect(codesOf(await client.pipeline([READ, 'POST', USER, PASS, 'NEXT']))).toEqual([
      211, 480, 381, 281, 223,
    ]);
    expect((await client.post(articleText({ Newsgroups: 'misc.test' }))).code).toBe(240);
    expect((await proxy.snapshot()).users).toMatchObject([{ sessions: 1 }, { sessions: 0 }, { sessions: 0 }]);
    expect(await (await proxy.connect({ localAddress: '127.0.0.2' })).code(READ)).toBe(480);
  });

  test('a login does not keep a group that the user may not read', async () => {
    const users = [account(ALICE, { read: 'other.*' })];
    const { proxy } = await startSite({ users, anonymous: { networks: ['127.0.0.1'] } });
    const client = await proxy.connect();
    expect(codesOf(await client.pipeline([READ, USER, PASS, 'BODY 1']))).toEqual([211, 381, 281, 412]);
  });

  test('a user who may not post is told so, and not asked to log in', async () => {
    const { proxy } = await startSite({ users: [account(ALICE, { post: false })] });
    const client = await proxy.connect({ login: ALICE });
    expect([client.greeting.code, await client.code('POST'), await client.code('IHAVE <a@b>')]).toEqual([
      201, 440, 502,
    ]);
    expect(await capabilitiesOf(client)).not.toContain('POST');
  });
});

test('good clients are served during a flood of bad logins', async () => {
  const hashed = async ({ username, password }) => ({
    name: username,
    password_hash: await hash(password, { type: argon2id, memoryCost: 4096, timeCost: 2, parallelism: 1 }),
  });
  const { proxy } = await startSite({
    users: [await hashed(ALICE), await hashed(BOB)],
    limits: { login_failures: 5 },
  });
  await proxy.connect({ login: ALICE });

  // Four sessions at each of ten addresses guess until they are throttled and the good clients are done.
  let served = false;
  const codes = [];
  const guesser = async (number) => {
    for (let round = 0, code = 481; round < 200 && (code === 481 || !served); round++) {
      const client = await proxy.connect({ localAddress: `127.0.1.${1 + (number % 10)}` });
      ({ code } = await client.login(number % 2 ? 'alice' : 'bob', `guess ${number} ${round}`));
      codes.push(code);
      client.close();
    }
  };
  const flood = Promise.all(Array.from({ length: 40 }, (_, number) => guesser(number)));
  await proxy.waitForLog('login refused');
  // Alice's password is remembered; Bob's needs a check of its own.
  for (const login of [ALICE, BOB]) {
    expect(await (await proxy.connect({ login })).code('BODY <1@misc.test>')).toBe(222);
  }
  served = true;
  await flood;
  expect(codes.filter((code) => code !== 400)).toEqual(Array(10 * 5).fill(481));

  const throttled = await proxy.connect({ localAddress: '127.0.1.1' });
  expect((await throttled.login(ALICE.username, ALICE.password)).code).toBe(400);
  await throttled.waitForClose();
});
