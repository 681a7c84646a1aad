import { expect, test } from 'vitest';
import { startProvider } from '../support/provider.js';
import { asked, loginOf, proxyFor, user } from './rig.js';

/** Two providers with the same groups and articles: `main` numbers them from 1, `other` from 501. */
async function twins(...groups: string[]) {
  const [main, other] = [await startProvider({ name: 'main' }), await startProvider({ name: 'other' })];
  for (const group of groups) {
    main.addGroup(group, 2);
    other.addGroup(group, 2, { first: 501 });
  }
  return { main, other };
}

test('a route by command takes that command, in any case, and no other', async () => {
  const { main, other } = await twins('a.b');
  const routes = [{ commands: ['BODY'], backends: ['other'] }, { backends: ['main'] }];
  const { client } = await proxyFor([main, other], { routes });
  expect(await client.code('body <1@a.b>')).toBe(222);
  expect(await client.code('HEAD <1@a.b>')).toBe(221);
  expect(asked('BODY', main, other)).toEqual([0, 1]);
  expect(asked('HEAD', main, other)).toEqual([1, 0]);
});

test('a backend outside the route is not asked, even for what the route lacks', async () => {
  const { main, other } = await twins();
  const { id } = other.addArticle({ groups: 'other.only' });
  const { client } = await proxyFor([main, other], { routes: [{ backends: ['main'] }] });
  expect(await client.code(`BODY ${id}`)).toBe(430);
  expect(await client.code('GROUP other.only')).toBe(411);
  expect(other.received(/^(BODY|GROUP)/)).toEqual([]);
});

test.each([
  ['local.*,!local.archive.*', ['local.talk'], ['local.archive.old', 'localx']],
  ['de.?', ['de.a'], ['de.ab']],
  ['v[0-9].*', ['v1.news'], ['vx.news']],
  ['*,!alt.*,alt.keep', ['misc.a', 'alt.keep'], ['alt.drop']],
])('a route for the groups %s takes just those', async (groups, taken, left) => {
  const { main, other } = await twins(...taken, ...left);
  const { client } = await proxyFor([main, other], { routes: [{ groups, backends: ['other'] }] });
  for (const group of taken) expect((await client.command(`GROUP ${group}`)).line).toMatch('211 2 501 502');
  for (const group of left) expect((await client.command(`GROUP ${group}`)).line).toMatch('211 2 1 2');
});

test('the first matching route wins', async () => {
  const { main, other } = await twins('a.b');
  const routes = [
    { groups: 'a.*', backends: ['other'] },
    { groups: 'a.b', backends: ['main'] },
  ];
  const { client } = await proxyFor([main, other], { routes });
  expect((await client.command('GROUP a.b')).line).toMatch('211 2 501 502');
});

test("a route by user gives that user its backends' articles, numbers and listings", async () => {
  const { main, other } = await twins('a.b');
  const { id } = other.addArticle({ groups: 'other.only' });
  const { proxy, client: guest } = await proxyFor([main, other], {
    users: [user('alice'), user('bob')],
    anonymous: { networks: ['127.0.0.0/8'] },
    routes: [{ users: ['bob', 'anonymous'], backends: ['main'] }, { backends: ['other'] }],
    // What is remembered for one user must not answer for another.
    cache: { memory: '1 MB' },
  });
  const [alice, bob] = [await proxy.connect(loginOf('alice')), await proxy.connect(loginOf('bob'))];
  const seen = [];
  for (const client of [bob, alice, guest]) {
    const [body, list, group] = await client.pipeline([`BODY ${id}`, 'LIST', 'GROUP a.b']);
    seen.push([body.code, list.lines.length, group.line.split(' ')[2]]);
  }
  expect(seen).toEqual([
    [430, 1, '1'],
    [222, 2, '501'],
    [430, 1, '1'],
  ]);
});

test('a route with several conditions needs all of them', async () => {
  const { main, other } = await twins('a.b', 'c.d');
  const { proxy } = await proxyFor([main, other], {
    users: [user('alice'), user('bob')],
    routes: [{ users: ['alice'], groups: 'a.*', backends: ['other'] }],
  });
  const low = async (name: string, group: string) =>
    (await (await proxy.connect(loginOf(name))).command(`GROUP ${group}`)).line.split(' ')[2];
  expect([await low('alice', 'a.b'), await low('alice', 'c.d'), await low('bob', 'a.b')]).toEqual([
    '501',
    '1',
    '1',
  ]);
});

test('a route by command cannot send an article number to another numbering', async () => {
  const { main, other } = await twins('a.b');
  const routes = [{ commands: ['XOVER', 'BODY', 'LISTGROUP', 'LIST'], backends: ['other'] }];
  const { client } = await proxyFor([main, other], { routes });
  const [, overview, body, numbers, list] = await client.pipeline([
    'GROUP a.b',
    'XOVER 1-',
    'BODY 2',
    'LISTGROUP a.b',
    'LIST ACTIVE',
  ]);
  expect(overview.lines.map((line) => parseInt(line))).toEqual([1, 2]);
  expect(body.line).toMatch('222 2 <2@a.b>');
  expect(numbers.lines).toEqual(['1', '2']);
  expect(list.lines).toEqual(['a.b 0000000002 0000000001 y']);
});

test("a route by command chooses among the accounts of the home's numbering", async () => {
  const main = await startProvider({ name: 'main', groups: { 'a.b': 2 } });
  const headers = await startProvider({ name: 'headers', store: main.store });
  const { client } = await proxyFor([main, headers.backend({ numbering: 'main' })], {
    routes: [{ commands: ['XOVER'], backends: ['headers'] }, { backends: ['main'] }],
  });
  const replies = await client.pipeline(['GROUP a.b', 'XOVER 1-2', 'BODY 1']);
  expect(replies.map(({ code }) => code)).toEqual([211, 224, 222]);
  expect(asked('XOVER', main, headers)).toEqual([0, 1]);
  expect(asked('BODY', main, headers)).toEqual([1, 0]);
});

test("a message-id is also looked for at the home of the session's selected group", async () => {
  const main = await startProvider({ name: 'main', groups: { 'a.b': 1 } });
  const office = await startProvider({ name: 'office', groups: { 'local.talk': 1 } });
  const { client } = await proxyFor([main, office], {
    routes: [{ groups: 'local.*', backends: ['office'] }, { backends: ['main'] }],
  });
  expect(await client.code('BODY <1@local.talk>')).toBe(430);
  await client.command('GROUP local.talk');
  expect((await client.command('BODY <1@local.talk>')).line).toMatch('222 0 <1@local.talk>');
  expect((await client.command('HDR Subject <1@local.talk>')).lines).toEqual(['0 About <1@local.talk>']);
  expect(await client.code('BODY <1@a.b>')).toBe(222);
  await client.command('GROUP a.b');
  expect(await client.code('BODY <1@local.talk>')).toBe(430);
});
