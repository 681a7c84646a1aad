import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ArticleReader } from '../../src/protocol/article-reader.js';
import { awkwardText, chunkSizes, everyCut, SEEDED, split } from './splits.js';

function read(wire: string, sizes = [wire.length], reader = new ArticleReader()) {
  const chunks = split(wire, sizes);
  for (const [index, chunk] of chunks.entries()) {
    const after = reader.push(chunk);
    if (!after) continue;
    const rest = Buffer.concat([after, ...chunks.slice(index + 1)]).toString('latin1');
    const result = reader.finish();
    return 'problem' in result
      ? { problem: result.problem, rest }
      : { article: result.toString('latin1'), rest };
  }
  return undefined;
}

const anything = fc
  .tuple(fc.constantFrom('', 'A: b\r\n\r\n', 'A: b\n\n'), awkwardText(12))
  .map(([head, body]) => `${head}${body}\r\n.\r\nDATE\r\n`);

test('any bytes give the same article, verdict and rest however they are split', () => {
  fc.assert(
    fc.property(anything, chunkSizes, (wire, sizes) => {
      expect(read(wire, sizes)).toEqual(read(wire));
    }),
    SEEDED,
  );
});

test('an accepted article has one end, whatever a server takes for a line end', () => {
  let accepted = 0;
  fc.assert(
    fc.property(anything, (wire) => {
      const article = read(wire)?.article;
      if (article === undefined) return;
      accepted++;
      expect(article).toMatch(/\r\n\.\r\n$/);
      for (const lineEnd of [/\r\n/, /\r?\n/, /\r\n|\r|\n/]) {
        const lines = article.split(lineEnd).map((line) => line.split('\0')[0]);
        expect(lines.indexOf('.')).toBe(lines.length - 2);
      }
    }),
    SEEDED,
  );
  expect(accepted).toBeGreaterThan(100);
});

test('a well-formed article is kept byte for byte, wherever it is cut', () => {
  const article = 'A: b\r\n\r\n..\r\n\xff\0 a\rb\nc\r\n.\r\n';
  const wire = `${article}DATE\r\n`;
  for (const sizes of everyCut(wire)) expect(read(wire, sizes)).toEqual({ article, rest: 'DATE\r\n' });
});

test('an article typed with bare line feeds is given CRLF', () => {
  const wire = 'A: b\n\none\r\n..\n.\nDATE\n';
  for (const sizes of everyCut(wire)) {
    expect(read(wire, sizes)).toEqual({ article: 'A: b\r\n\r\none\r\n..\r\n.\r\n', rest: 'DATE\n' });
  }
});

test.each(['.\r\n', '.\n'])('an article of just %j is empty', (wire) => {
  expect(read(wire, [1])).toEqual({ problem: expect.stringContaining('empty'), rest: '' });
});

test('a discarded article is still read to its end, and counted', () => {
  const reader = new ArticleReader();
  reader.discard();
  expect(read('A: b\r\n\r\nbody\r\n.\r\nDATE\r\n', [3], reader)?.rest).toBe('DATE\r\n');
  expect(reader.size).toBe(17);
});
