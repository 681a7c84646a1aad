import { expect, test } from 'vitest';
import { startProvider } from '../support/provider.js';
import { startProxy } from '../support/proxy.js';
import { account, ALICE } from './site.js';

const id = '<one@example.test>';

async function twoProviders(config = {}, second = {}) {
  const [main, office] = await Promise.all(['main', 'office'].map((name) => startProvider({ name })));
  const proxy = await startProxy({
    backends: [main.backend(), office.backend(second)],
    users: [account(ALICE, { read: 'open.*' })],
    ...config,
  });
  return { main, office, client: await proxy.connect({ login: ALICE }) };
}

test.each([
  ['BODY', 100],
  ['ARTICLE', 100],
  ['BODY', 5_000_000],
])('a readable article does not vouch for %s of another with its id, of %i bytes', async (verb, size) => {
  const { main, office, client } = await twoProviders({}, { tier: 1, max_connections: 1 });
  main.addArticle({ id, groups: 'open.a' });
  main.intercept(verb, () => '430 Taken down');
  office.addArticle({ id, groups: 'secret', size });
  expect((await client.command(`${verb} ${id}`)).code).toBe(430);
});

test.each([100, 5_000_000])('another provider still fills a gap, of %i bytes', async (size) => {
  const { main, office, client } = await twoProviders({}, { tier: 1, max_connections: 1 });
  main.addArticle({ id, groups: 'open.a' });
  main.intercept('BODY', () => '430 Taken down');
  const { body } = office.addArticle({ id, groups: 'open.a', size });
  expect((await client.command(`BODY ${id}`)).block.equals(body)).toBe(true);
});

test('groups are looked up where the command is routed, not where HEAD is', async () => {
  const routes = [{ commands: ['BODY'], backends: ['office'] }, { backends: ['main'] }];
  const { main, office, client } = await twoProviders({ routes });
  office.addArticle({ id, groups: 'open.a' });
  expect((await client.command(`BODY ${id}`)).code).toBe(222);
  expect([main.received('HEAD').length, office.received('HEAD').length]).toEqual([0, 1]);
});

test('STAT sees an article that has arrived since a miss was remembered', async () => {
  const { main, client } = await twoProviders();
  expect((await client.command(`HEAD ${id}`)).code).toBe(430);
  main.addArticle({ id, groups: 'open.a' });
  expect((await client.command(`STAT ${id}`)).code).toBe(223);
});
