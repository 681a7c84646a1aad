import { expect, test } from 'vitest';
import { ALICE, eventually, USERS } from '../frontend/rig.js';
import { OPEN_DOOR } from '../routing/rig.js';
import { articleText } from '../support/client.js';
import { CLOSED, outcomeOf } from '../support/outcome.js';
import { GREETING, startProvider, UPLOAD, type Provider } from '../support/provider.js';
import { startProxy } from '../support/proxy.js';

const ACCOUNT = { username: 'account-4711', password: 'provider s\xe9cret' };
const ECHO = `for ${ACCOUNT.username} with ${Buffer.from(ACCOUNT.password).toString('latin1')}`;
const SECRETS = /account-4711|provider s|alice-secret|Hidden banner/;

async function startSite(prepare: (provider: Provider) => void = () => {}) {
  const provider = await startProvider({ groups: { a: 2 }, login: ACCOUNT });
  provider.intercept(GREETING, () => '200 Hidden banner');
  provider.intercept('MODE READER', () => '200 Hidden banner');
  prepare(provider);
  const health = { interval: '300ms' };
  const proxy = await startProxy({
    backends: [provider.backend()],
    users: USERS,
    ...OPEN_DOOR,
    log: { level: 'trace' },
    health,
    timeouts: { queue: '4s' },
  });
  const client = await proxy.connect();
  let heard = client.greeting.line;
  client.socket.on('data', (chunk) => (heard += chunk));
  await client.login(ALICE.username, ALICE.password);
  /** Everything that a client or the operator was shown. */
  const shown = () => [heard, proxy.logText, JSON.stringify(proxy.snapshot().backends)].join('\n');
  return { provider, proxy, client, shown };
}

test('a client’s login reaches no provider, and the provider’s login and banner reach no client or log', async () => {
  const { provider, client, shown } = await startSite();
  await client.pipeline(['MODE READER', 'CAPABILITIES', 'HELP', 'GROUP a', 'BODY']);
  const plain = Buffer.from(`\0alice\0${ALICE.password}`).toString('base64');
  const again = [
    'USER alice',
    `PASS ${ALICE.password}`,
    `SASL PLAIN ${plain}`,
    `SIMPLE alice ${ALICE.password}`,
  ];
  await client.pipeline([
    ...again.map((form) => `AUTHINFO ${form}`),
    ALICE.password,
    `XSECRET ${ALICE.password}`,
  ]);
  await client.quit();
  expect(provider.commands.join('\n')).not.toMatch(/alice|SASL/i);
  expect(shown()).not.toMatch(SECRETS);
  expect(shown()).not.toContain(plain);
});

test('a refusal that echoes the login is logged without it', async () => {
  const { proxy, shown } = await startSite((provider) =>
    provider.intercept('AUTHINFO PASS', () => `481 Wrong password ${ECHO}`),
  );
  await eventually(() => proxy.logText).toContain('481 Wrong password for *** with ***');
  expect(shown()).not.toMatch(SECRETS);
});

test.each([
  [480, 'GROUP a', 503],
  [481, 'LIST', CLOSED],
  [482, 'XOVER <1@a>', 503],
  [483, 'BODY <1@a>', 430],
  [400, 'GROUP a', 503],
])(
  'a provider’s lasting %i to %s reaches the client as %s, in the proxy’s words',
  async (code, line, wanted) => {
    const { client, shown } = await startSite((provider) =>
      provider.intercept(line, () => `${code} No ${ECHO}`),
    );
    expect(await outcomeOf(client, line)).toBe(wanted);
    expect(shown()).not.toMatch(SECRETS);
  },
);

test('a provider’s 480 after an article does not ask the client to log in', async () => {
  const { client, shown } = await startSite((provider) => provider.intercept(UPLOAD, () => `480 No ${ECHO}`));
  expect((await client.post(articleText({ Newsgroups: 'a' }))).code).toBe(403);
  expect(shown()).not.toMatch(SECRETS);
});

test('other refusals that name the account are relayed without its login', async () => {
  const { client, shown } = await startSite((provider) => {
    provider.intercept('NEWNEWS', () => `502 NEWNEWS is not allowed ${ECHO}`);
    provider.intercept(UPLOAD, () => `441 Posting is blocked ${ECHO}`);
  });
  expect((await client.command('NEWNEWS * 20200101 000000')).code).toBeGreaterThan(400);
  expect((await client.post(articleText({ Newsgroups: 'a' }))).line).toMatch(/^441 Posting is blocked/);
  expect(shown()).not.toMatch(SECRETS);
});
