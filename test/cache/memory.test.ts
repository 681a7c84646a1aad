import { afterEach, expect, test, vi } from 'vitest';
import { ARTICLE, BODY, found, HEAD, HOUR, MISSING, rig } from './rig.js';

afterEach(() => vi.useRealTimers());

const POSTED = { code: 240, line: '240 Posted' };
const holding = (text = ARTICLE, settings = {}, parts = {}) =>
  rig(
    { memory: 1e6, ...settings },
    { respond: (request) => (request.upload ? POSTED : found(request, text)), ...parts },
  );
const sized = (length) => `${HEAD}\r\n${'x'.repeat(length)}\r\n.\r\n`;

test.each([
  ['a usual article', ARTICLE, `${HEAD}.\r\n`, `${BODY}.\r\n`],
  ['an empty body', `${HEAD}\r\n.\r\n`, `${HEAD}.\r\n`, '.\r\n'],
  ['no blank line', `${HEAD}.\r\n`, `${HEAD}.\r\n`, '.\r\n'],
  ['no headers', `\r\n${BODY}.\r\n`, '.\r\n', `${BODY}.\r\n`],
  ['a body of blank lines', `${HEAD}\r\n\r\n\r\n.\r\n`, `${HEAD}.\r\n`, '\r\n\r\n.\r\n'],
  ['an empty block', '.\r\n', '.\r\n', '.\r\n'],
  ['several slabs', sized(600_000), `${HEAD}.\r\n`, `${'x'.repeat(600_000)}\r\n.\r\n`],
])('a cached ARTICLE answers ARTICLE, HEAD, BODY and STAT: %s', async (_, text, head, body) => {
  const { ask, asked, counts } = holding(text);
  await ask('ARTICLE <a@x>');
  expect(await ask('ARTICLE <a@x>')).toEqual({ code: 220, line: '220 0 <a@x>', text });
  expect(await ask('HEAD <a@x>')).toEqual({ code: 221, line: '221 0 <a@x>', text: head });
  expect(await ask('BODY <a@x>')).toEqual({ code: 222, line: '222 0 <a@x>', text: body });
  expect(await ask('STAT <a@x>')).toEqual({ code: 223, line: '223 0 <a@x>', text: undefined });
  expect([asked.length, counts.misses, counts.memoryHits]).toEqual([1, 1, 4]);
});

test('a cached BODY answers only BODY', async () => {
  const { ask, asked } = holding();
  for (const verb of ['BODY', 'BODY', 'STAT', 'HEAD', 'ARTICLE']) await ask(`${verb} <a@x>`);
  expect(asked.map(({ request }) => request.command.spec.verb)).toEqual(['BODY', 'STAT', 'HEAD', 'ARTICLE']);
});

test('an entry takes memory of exactly its size', async () => {
  const { ask, send } = holding();
  await ask('ARTICLE <a@x>');
  const { body } = await send('ARTICLE <a@x>');
  expect(body.pieces[0].buffer.byteLength).toBe(ARTICLE.length);
});

test("an entry is a hit only for those whose routes reach the entry's backend", async () => {
  const { ask, asked } = holding();
  await ask('ARTICLE <a@x>');
  await ask('ARTICLE <a@x>', 'block,main');
  expect(asked).toHaveLength(1);
  await ask('STAT <a@x>', 'block');
  await ask('BODY <a@x>', 'block');
  expect(asked).toHaveLength(3);
});

test.each([
  ['memory is 0', { memory: 0 }, 'ARTICLE <a@x>', found],
  ['max_age is 0', { maxAge: 0 }, 'ARTICLE <a@x>', found],
  ['it is larger than the memory', { memory: 100 }, 'ARTICLE <a@x>', found],
  ['it is asked for by number', {}, 'ARTICLE 7', found],
  ['it is missing', {}, 'ARTICLE <a@x>', () => MISSING],
])('an article is not kept when %s', async (_, settings, line, respond) => {
  const { ask, asked } = holding(ARTICLE, settings, { respond });
  await ask(line);
  await ask(line);
  expect(asked).toHaveLength(2);
});

test("the least recently used give way, within this worker's share", async () => {
  const { ask, asked, cache } = holding(sized(10_000), { memory: 70_000 }, { worker: { id: 1, count: 2 } });
  for (const name of 'abcadab') await ask(`ARTICLE <${name}>`);
  expect(asked.map(({ request }) => request.command.id).join('')).toBe('<a><b><c><d><b>');
  expect(cache.snapshot().memoryEntries).toBe(3);
  expect(cache.snapshot().memoryBytes).toBeLessThanOrEqual(35_000);
});

test('an entry ends at max_age, however often it is read', async () => {
  vi.useFakeTimers({ toFake: ['Date'] });
  const { ask, asked } = holding();
  for (const expected of [1, 1, 2]) {
    await ask('ARTICLE <a@x>');
    expect(asked).toHaveLength(expected);
    vi.advanceTimersByTime(HOUR / 2);
  }
});

test('a reload keeps the articles that still fit', async () => {
  const { ask, asked, cache, settings } = holding(sized(10_000));
  for (const name of 'abc') await ask(`ARTICLE <${name}>`);
  cache.update({ ...settings, memory: 25_000 });
  for (const name of 'bc') await ask(`ARTICLE <${name}>`);
  expect([asked.length, cache.snapshot().memoryEntries]).toEqual([3, 2]);
  cache.update({ ...settings, memory: 0 });
  expect(cache.snapshot().memoryBytes).toBe(0);
});

test.each(['Control: cancel <a@x>', 'control:\r\n CANCEL\r\n\t<a@x>', 'Supersedes: <b@x> <a@x>'])(
  'posting %j evicts the target, which stays out while the provider catches up',
  async (header) => {
    const told = [];
    const { ask, post, cache } = holding(ARTICLE, {}, { onPosted: (id) => told.push(id) });
    await ask('ARTICLE <a@x>');
    await post('<new@x>', `${HEAD}${header}\r\n`);
    await ask('ARTICLE <a@x>');
    expect(cache.snapshot().memoryEntries).toBe(0);
    expect(told).toEqual(expect.arrayContaining(['<new@x>', '<a@x>']));
  },
);

test('a post that only mentions an article leaves it cached', async () => {
  const { ask, post, cache } = holding();
  await ask('ARTICLE <a@x>');
  await post('<new@x>', `References: <a@x>\r\nSubject: x\r\n Supersedes: <a@x>\r\n\r\nSupersedes: <a@x>\r\n`);
  expect(cache.snapshot().memoryEntries).toBe(1);
});

test.each([
  ['no blank line', `${HEAD}=ybegin size=1\r\nx\r\n.\r\n`],
  ['a blank line only inside its body', `${HEAD}=ybegin size=1\r\n\r\nx\r\n.\r\n`],
  ['a bare LF for its blank line', `${HEAD}\nNote: x\r\n\r\ny\r\n.\r\n`],
])('no part is cut from an ARTICLE with %s', async (_, text) => {
  const { ask, asked } = holding(text);
  await Promise.all([ask('ARTICLE <a@x>'), ask('BODY <a@x>')]);
  for (const verb of ['HEAD', 'ARTICLE', 'STAT']) await ask(`${verb} <a@x>`);
  expect(asked.map(({ line }) => line)).toEqual(['ARTICLE <a@x>', 'BODY <a@x>', 'HEAD <a@x>']);
});
