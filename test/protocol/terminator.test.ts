import { expect, test } from 'vitest';
import { Slab } from '../../src/protocol/slab.js';
import { skipClearBytes, TerminatorSearch } from '../../src/protocol/terminator.js';

const { bytes } = Slab.take();
const LINES = `${'x'.repeat(28)}\r\n`;

test('lines with no terminator are skipped, up to the last few', () => {
  expect(skipClearBytes(bytes.fill(LINES), 0)).toBeGreaterThan(bytes.length - 200);
});

test.each([
  ['in a slab', bytes],
  ['in an ordinary buffer', Buffer.alloc(400)],
])('a terminator is found at every offset from every start, and never past the end, %s', (_, buffer) => {
  for (const decoy of ['', '\r\n>\r\n', '\n.\r\n', '\r\n..\r\n']) {
    for (let start = 0; start < 18; start++) {
      for (let at = start + 1; at < 300; at++) {
        buffer.fill(LINES, 0, 400).write(`x${decoy}x`, start);
        buffer.write('\r\n.\r\n', at);
        const end = buffer.indexOf('\r\n.\r\n', start) + 5;
        const found = [400, end, end - 1].map((length) =>
          new TerminatorSearch().find(buffer.subarray(0, length), start),
        );
        if (found.join() !== `${end},${end},-1`) expect(found, `${start} ${at}`).toEqual([end, end, -1]);
      }
    }
  }
});
