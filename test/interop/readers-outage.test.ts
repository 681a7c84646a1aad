import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test, vi } from 'vitest';
import { run } from '../support/program.js';
import { startProvider } from '../support/provider.js';
import { startProxy } from '../support/proxy.js';
import { createHome, openSlrn, READER, slrnHome } from './newsreaders.js';
import { openTerminal } from './terminal.js';

// One of two providers is away for longer than timeouts.queue. It has far.news, and the other has the rest.

const NEWSRC = 'local.news:\nfar.news: 1-3,5\nlocal.talk: 1\n';
const AFTER_READING = 'local.news: 1\nfar.news: 1-3,5\nlocal.talk: 1\n';
const BODY = 'The body of <1@local.news>';

async function start({ users = [READER], idle = '30m', farFirst = false } = {}) {
  const near = await startProvider({ groups: { 'local.news': 1, 'local.talk': 2 } });
  const far = await startProvider({ groups: { 'far.news': 2 } });
  const backends = [near.backend({ min_connections: 1, max_connections: 1 }), far.backend()];
  const config = {
    backends: farFirst ? backends.toReversed() : backends,
    timeouts: { queue: '500ms', idle },
  };
  /** Brings far.news up to the reader's marks, and one beyond. */
  const grow = () => [3, 4, 5, 6].map((number) => far.addArticle({ groups: 'far.news', number }));
  return { far, grow, open: () => startProxy({ ...config, users, cache: { listing_age: '0s' } }) };
}

/** The proxy's listings are from before the reader's last articles came. */
async function afterListing(lines: string[], farFirst = false) {
  const { far, grow, open } = await start({ farFirst });
  const proxy = await open();
  const client = await proxy.connect({ login: { username: READER.name, password: READER.password } });
  await client.pipeline(lines);
  grow();
  await far.stop();
  return proxy;
}

async function neverSeen(users = [READER]) {
  const { far, open } = await start({ users });
  await far.stop();
  return open();
}

const saved = (home: string, name: string) => readFileSync(join(home, name), 'utf8').replace(/ +$/gm, '');

test.each([
  {
    name: 'tin, with the absent provider seen before',
    flags: [],
    open: () => afterListing(['LIST COUNTS'], true),
  },
  { name: 'tin -n, with the absent provider never seen', flags: ['-n'], open: neverSeen },
])('$name, reads the other', async ({ flags, open }) => {
  const { port } = await open();
  const home = createHome({
    '.newsrc': NEWSRC,
    '.newsauth': `localhost ${READER.password} ${READER.name}\n`,
  });
  const tin = await openTerminal(home, [
    'tin',
    '-r',
    '-4',
    '-A',
    '-g',
    'localhost',
    '-p',
    `${port}`,
    ...flags,
  ]);
  await tin.see(/Press <RETURN>/i);
  await tin.press('Enter');
  await tin.see(/local\.news[^]*local\.talk/);
  await tin.press('Enter');
  await tin.see('About <1@local.news>');
  await tin.press('Enter');
  await tin.see(BODY);
  await tin.press('Q');
  await tin.seeCleanExit();
  expect(saved(home, '.newsrc')).toBe(AFTER_READING);
});

test.each([
  { name: 'seen before', open: () => afterListing(['LIST', 'LIST ACTIVE far.news'], true) },
  { name: 'never seen', open: neverSeen },
])('Gnus, with the absent provider $name, reads the other', async ({ open }) => {
  const { port } = await open();
  const home = createHome({
    '.newsrc': NEWSRC,
    '.authinfo': `machine 127.0.0.1 login ${READER.name} password ${READER.password}\n`,
  });
  const script = fileURLToPath(new URL('gnus-start.el', import.meta.url));
  const env = { PATH: process.env.PATH, HOME: home, PORT: `${port}` };
  expect(await run('emacs', ['--batch', '-Q', '-l', script], { env })).toContain(BODY);
  expect(saved(home, '.newsrc')).toBe(AFTER_READING);
});

async function readAndQuit(slrn: Awaited<ReturnType<typeof openSlrn>>, home: string) {
  await slrn.press('Space');
  await slrn.see('About <1@local.news>');
  await slrn.press('Space');
  await slrn.see(BODY);
  await slrn.press('q', 'q');
  await slrn.seeCleanExit();
  expect(saved(home, 'newsrc')).toBe(AFTER_READING);
}

test.each([
  { name: 'seen before', open: () => afterListing(['LIST', 'GROUP far.news'], true) },
  { name: 'never seen', open: () => neverSeen([]) },
])('slrn, with the absent provider $name, reads the other', async ({ open }) => {
  const { port } = await open();
  const home = slrnHome(NEWSRC);
  const lastCheck = 'NEWGROUPS 240101 000000 GMT';
  appendFileSync(join(home, '.slrnrc'), 'set check_new_groups 1\n');
  writeFileSync(join(home, 'newsrc.time'), lastCheck);
  const slrn = await openSlrn(home, port);
  await slrn.see(/ 1 +local\.news[^]* 1 +local\.talk/);
  await readAndQuit(slrn, home);
  expect(saved(home, 'newsrc.time')).toBe(lastCheck);
});

test.each([
  { name: 'with a login', users: [READER] },
  { name: 'as a guest', users: [] },
])('slrn $name keeps its marks when it reconnects into an outage', async ({ users }) => {
  const { far, grow, open } = await start({ users, idle: '1s' });
  grow();
  const proxy = await open();
  const home = slrnHome(NEWSRC);
  const slrn = await openSlrn(home, proxy.port);
  await slrn.see(/ 2 +far\.news/);
  await far.stop();
  const idleClose = () => vi.waitUntil(() => proxy.sessions().length === 0, { timeout: 30_000 });
  await idleClose();
  await slrn.press('G');
  await slrn.see('Server connection dropped');
  await idleClose();
  await slrn.press('Down', 'Space');
  await slrn.see('No unread articles');
  await slrn.press('Up');
  await readAndQuit(slrn, home);
});
