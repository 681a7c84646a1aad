import { expect, test } from 'vitest';
import { Block } from '../../src/protocol/block.js';
import { command } from '../../src/protocol/command.js';
import { xrefEditor } from '../../src/protocol/xref.js';
import { startProvider } from '../support/provider.js';
import { asked, eventually, proxyFor, QUICK, reaches } from './rig.js';

const XREF = 'b.example g:1 h:2 k:1';
const CORRECTED = 'b.example g:1 k:1';

/** `a` carries h; `b` carries g, h and k, and has a crosspost to all three. */
async function crossposted(size = 100) {
  const a = await startProvider({ name: 'a', groups: { h: 3 } });
  const b = await startProvider({ name: 'b' });
  b.addArticle({ groups: 'h' });
  const article = b.addArticle({ id: '<cross@b>', groups: ['g', 'h', 'k'], headers: { Xref: XREF }, size });
  const text = article.whole.toString('latin1');
  return { a, b, text, corrected: text.replace(XREF, CORRECTED) };
}

async function blockOf(client, line: string) {
  return (await client.command(line)).block.toString('latin1');
}

test('an entry for a group that is read from another server is taken out, wherever Xref appears', async () => {
  const { a, b, corrected } = await crossposted();
  const { client } = await proxyFor([a, b]);
  expect(await blockOf(client, 'ARTICLE <cross@b>')).toBe(corrected);
  await client.command('GROUP g');
  for (const line of ['OVER 1', 'XOVER 1-', 'HDR Xref 1', 'XHDR xref 1-', 'XPAT XREF 1 *', 'HEAD 1', 'HEAD'])
    expect(await blockOf(client, line), line).toContain(` ${CORRECTED}\r\n`);
  expect(await blockOf(client, 'ARTICLE 1')).toBe(corrected);
  expect([a.received('GROUP h').length, a.received('GROUP k').length]).toEqual([1, 1]);
});

test('a cached copy is corrected for each user by their own routes', async () => {
  const { a, b, text, corrected } = await crossposted();
  const { proxy } = await proxyFor([a, b], {
    cache: { memory: '8 MB' },
    users: ['ann', 'bob'].map((name) => ({ name, password: 'secret' })),
    routes: [{ users: ['bob'], groups: 'h', backends: ['b'] }],
  });
  const as = (username: string) => proxy.connect({ login: { username, password: 'secret' } });
  const [ann, bob] = [await as('ann'), await as('bob')];
  expect(await blockOf(ann, 'ARTICLE <cross@b>')).toBe(corrected);
  expect(await blockOf(bob, 'ARTICLE <cross@b>')).toBe(text);
  expect(await blockOf(ann, 'ARTICLE <cross@b>')).toBe(corrected);
  expect(await blockOf(ann, 'HEAD <cross@b>')).toContain(`${CORRECTED}\r\n`);
  expect(asked('ARTICLE', b)).toEqual([1]);
});

test.each([600_000, 5_000_000])('the rest of an article of %i bytes stays as it is', async (size) => {
  const { a, b, corrected } = await crossposted(size);
  const { proxy, client } = await proxyFor([a, b]);
  expect((await blockOf(client, 'ARTICLE <cross@b>')) === corrected).toBe(true);
  await eventually(() => expect(proxy.snapshot().buffers.replies).toBe(0));
});

test('one numbering, and BODY with any, cost no look-up', async () => {
  const { a, b, text } = await crossposted();
  const same = await proxyFor([b.backend({ numbering: 'one' }), a.backend({ numbering: 'one', tier: 1 })]);
  expect(await blockOf(same.client, 'ARTICLE <cross@b>')).toBe(text);
  const { client } = await proxyFor([a, b]);
  expect(await client.code('BODY <cross@b>')).toBe(222);
  expect(asked('GROUP', a, b)).toEqual([0, 0]);
});

test('a group whose home cannot be found loses its entry, until it can', async () => {
  const { a, b } = await crossposted();
  const { proxy, client } = await proxyFor([a, b], QUICK);
  await client.command('GROUP g');
  await a.stop();
  await reaches(proxy, a, 'down');
  expect(await blockOf(client, 'HDR Xref 1')).toBe('1 b.example g:1\r\n');
  await a.restart();
  await eventually(async () => expect(await blockOf(client, 'HDR Xref 1')).toBe(`1 ${CORRECTED}\r\n`));
});

test('a hide rule still sees every group of a crosspost', async () => {
  const { a, b } = await crossposted();
  const { client } = await proxyFor([a, b], { rules: [{ match: { groups: 'h' }, hide: true }] });
  await client.command('GROUP g');
  expect(await blockOf(client, 'OVER 1')).toBe('');
});

const COLUMNS = '1\tXref: s h:1\tf\td\t<i>\t\t9\t1\t';
const onlyH = async (groups: ReadonlySet<string>) => new Set([...groups].filter((group) => group === 'h'));

test.each([
  ['OVER', `${COLUMNS}Xref: s h:1`, COLUMNS],
  ['OVER', `${COLUMNS}Host: h:119\txref: s h:1 g:2\tMore: x`, `${COLUMNS}Host: h:119\txref: s g:2\tMore: x`],
  ['OVER', `${COLUMNS}s g:2 h:1`, `${COLUMNS}s g:2`],
  ['HDR Xref', '1 s  g:2\r\n2 s h:1\r\n3 (none)', '1 s  g:2\r\n2 \r\n3 (none)'],
  ['HEAD', 'A: b\r\nXREF: s\r\n h:1\r\n\tg:2\r\nC: d', 'A: b\r\nXref: s g:2\r\nC: d'],
  ['ARTICLE', 'Xref: s h:1\r\nA: b\r\n\r\nXref: s h:1', 'A: b\r\n\r\nXref: s h:1'],
])('%s: %j, whole and as a stream of single bytes', async (line, given, expected) => {
  const edit = xrefEditor(command(line));
  const whole = await edit(Block.ofLines([given]), onlyH);
  expect(whole.toBuffer().toString()).toBe(`${expected}\r\n.\r\n`);

  const parts = [...`${given}\r\n.\r\n`].map((character) => new Block([Buffer.from(character)]));
  const stream = await edit({ read: async () => parts.shift(), release() {} }, onlyH);
  let text = '';
  for (let part; (part = await stream.read());) text += part.toBuffer();
  expect(text).toBe(`${expected}\r\n.\r\n`);
});
