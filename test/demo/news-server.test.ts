import { expect, test } from 'vitest';
import { sampleStores } from '../../src/demo/samples.js';
import { startNewsServer } from '../../src/demo/server.js';
import { cleanUp } from '../support/cleanup.js';
import { articleText, connect } from '../support/client.js';

async function start(options = {}) {
  const server = await startNewsServer(sampleStores().main, options);
  cleanUp(() => server.stop());
  return { server, client: await connect(server) };
}

test('walks a group with gaps, pipelined', async () => {
  const { client } = await start();
  const script = [
    ['NEXT', '412'],
    ['GROUP demo.parts', '211 4 1 6 demo.parts'],
    ['LAST', '422'],
    ['STAT 2', '223 2 <part2@demo.example>'],
    ['NEXT', '223 4 <part4@demo.example>'],
    ['BODY 3', '423'],
    ['HEAD <part1@demo.example>', '221 0 <part1@demo.example>'],
    ['BODY <part3@demo.example>', '430'],
    ['GROUP demo.none', '411'],
    ['ARTICLE', '220 4 <part4@demo.example>'],
    ['OVER 6-', '423'],
    ['XOVER 6-', '224'],
    ['NONSENSE', '500'],
    [`STAT <${'x'.repeat(600)}>`, '501'],
  ];
  const replies = await client.pipeline(script.map(([command]) => command));
  expect(replies.map(({ line }, index) => line.slice(0, script[index][1].length))).toEqual(
    script.map(([, start]) => start),
  );
});

test('lists groups, headers and new articles', async () => {
  const { client } = await start();
  const lines = async (command: string) => (await client.command(command)).lines;
  expect(await lines('LIST COUNTS demo.*,!*.[wt]e*')).toEqual(['demo.parts 6 1 4 y']);
  expect(await lines('LISTGROUP demo.parts 2-4')).toEqual(['2', '4']);
  expect(await lines('HDR :lines 2-4')).toEqual(['2 1', '4 1']);
  expect(await lines('XPAT Subject 1- *(5/*')).toEqual(['5 A series (5/6)']);
  expect(await lines('NEWNEWS demo.test 20200101 000000 GMT')).toEqual(['<first-post@demo.example>']);
  expect(await lines('NEWGROUPS 20990101 000000')).toEqual([]);
});

test('shows a new article in ranges only after the next GROUP, as INN does', async () => {
  const { client } = await start();
  await client.command('GROUP demo.test');
  expect((await client.post(articleText({ Newsgroups: 'demo.test' }, '.\n.dot'))).code).toBe(240);
  const replies = await client.pipeline(['OVER 2-', 'NEXT', 'GROUP demo.test', 'NEXT', 'BODY']);
  expect(replies.map(({ code }) => code)).toEqual([423, 421, 211, 223, 222]);
  expect(replies[4].lines).toEqual(['..', '..dot']);
});

test('refuses an article that it has, or cannot file', async () => {
  const { client } = await start();
  const article = articleText({ Newsgroups: 'demo.test', 'Message-ID': '<new@example.test>' });
  expect((await client.post(article, 'IHAVE <new@example.test>')).code).toBe(235);
  expect((await client.post(article, 'IHAVE <new@example.test>')).code).toBe(435);
  expect((await client.post(article)).code).toBe(441);
  expect((await client.post(articleText({ Newsgroups: 'demo.none' }))).code).toBe(441);
  expect((await client.post(articleText({ Newsgroups: 'demo.test', From: undefined }))).line).toMatch(
    /^441.*From/,
  );
});

test('asks for its login, and closes after QUIT', async () => {
  const { client } = await start({ login: { username: 'account', password: 'secret' } });
  expect(await client.code('LIST')).toBe(480);
  expect((await client.login('account', 'wrong')).code).toBe(481);
  expect((await client.login('account', 'secret')).code).toBe(281);
  expect(await client.code('LIST')).toBe(215);
  expect((await client.quit()).code).toBe(205);
});

test('hangs up on an endless line, and serves others', async () => {
  const { server, client } = await start();
  client.write(Buffer.alloc(33 * 1024 * 1024, 'x'));
  await client.waitForClose();
  expect(await (await connect(server)).code('DATE')).toBe(111);
});
