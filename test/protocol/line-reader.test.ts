import fc from 'fast-check';
import { expect, test } from 'vitest';
import { LineReader, TOO_LONG } from '../../src/protocol/line-reader.js';
import { awkwardText, chunkSizes, everyCut, SEEDED, split } from './splits.js';

function read(wire: string, sizes: number[], limit: number) {
  const reader = new LineReader();
  const lines = [];
  for (const chunk of split(wire, sizes)) {
    reader.push(chunk);
    for (let line; (line = reader.next(limit)) !== undefined;) lines.push(line);
    if (reader.buffered >= limit) throw new Error(`It holds ${reader.buffered} bytes of one line`);
  }
  return lines;
}

test('lines are the same however the bytes are split, and no more than the limit is kept', () => {
  fc.assert(
    fc.property(awkwardText(80), chunkSizes, fc.integer({ min: 2, max: 12 }), (wire, sizes, limit) => {
      const lines = wire.split(/\r?\n/).slice(0, -1);
      expect(read(wire, sizes, limit)).toEqual(
        lines.map((line) => (line.length + 2 > limit ? TOO_LONG : line)),
      );
    }),
    SEEDED,
  );
});

test('the limit includes the line end, wherever the line is cut', () => {
  const wire = '123456\r\n1234567\r\nnext\n';
  for (const sizes of everyCut(wire)) expect(read(wire, sizes, 8)).toEqual(['123456', TOO_LONG, 'next']);
});

test('bytes that are put back come before those that arrived meanwhile', () => {
  const reader = new LineReader();
  reader.push(Buffer.from('one\r\ntw'));
  const taken = reader.take();
  reader.push(Buffer.from('o\r\n'));
  reader.putBack(taken);
  expect([reader.next(512), reader.next(512), reader.next(512)]).toEqual(['one', 'two', undefined]);
});
