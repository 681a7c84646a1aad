import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { run } from '../support/program.js';
import { startProxy } from '../support/proxy.js';
import { createHome, openSlrn, READER, readWithTin, slrnHome, startNewsInn } from './newsreaders.js';

async function start() {
  const inn = await startNewsInn();
  const proxy = await startProxy({ backends: [inn.backend({ max_connections: 2 })], users: [READER] });
  return { inn, proxy };
}

test('tin logs in, lists groups and reads an article', async () => {
  const { proxy } = await start();
  await readWithTin(proxy.port, {
    async whileReading() {
      expect(proxy.sessions()).toMatchObject([{ user: 'alice', group: 'local.news' }]);
    },
  });
});

test('slrn logs in, lists groups and reads an article', async () => {
  const { proxy } = await start();
  const home = slrnHome('local.news:\nlocal.talk:\n');
  const slrn = await openSlrn(home, proxy.port);
  await slrn.see(/1 +local\.news/);
  await slrn.press('Space');
  await slrn.see('Ferry times');
  await slrn.press('Space');
  await slrn.see('It sails at noon.');
  expect(proxy.sessions()).toMatchObject([{ user: 'alice', group: 'local.news' }]);
  await slrn.press('q', 'q');
  await slrn.seeCleanExit();
  expect(readFileSync(join(home, 'newsrc'), 'utf8')).toMatch(/^local\.news: 1$/m);
});

test('Gnus logs in, lists groups, reads an article and posts one', async () => {
  const { inn, proxy } = await start();
  const home = createHome({
    '.newsrc': 'local.news:\nlocal.talk:\n',
    '.authinfo': `machine 127.0.0.1 login ${READER.name} password ${READER.password}\n`,
  });
  const script = fileURLToPath(new URL('gnus.el', import.meta.url));
  const env = { PATH: process.env.PATH, HOME: home, PORT: `${proxy.port}` };
  const shown = await run('emacs', ['--batch', '-Q', '-l', script], { env });
  expect(shown).toMatch(/control\.cancel[^]*local\.news[^]*local\.talk[^]*It sails at noon\./);
  expect(proxy.snapshot().counters.users.get('alice')?.posts).toBe(1);

  const [, article] = await (await inn.connect()).pipeline(['GROUP local.talk', 'ARTICLE']);
  expect(article.lines).toContain('Subject: From Gnus');
  expect(article.lines.slice(-2)).toEqual(['Written in Emacs.', '..A line that begins with a dot.']);
});
