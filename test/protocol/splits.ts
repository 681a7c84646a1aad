import fc from 'fast-check';

export const SEEDED = { seed: 3977, numRuns: 500 };

/** Wire text made mostly of the bytes that framing cares about. */
export const awkwardText = (maxLength: number) =>
  fc
    .array(fc.constantFrom('\r', '\n', '.', '\r\n', '\r\n.', '.\r\n', '\0', '\xff', 'a', ' '), { maxLength })
    .map((parts) => parts.join(''));

/** Chunk sizes, used in a cycle. */
export const chunkSizes = fc.array(
  fc.oneof(fc.integer({ min: 1, max: 4 }), fc.integer({ min: 1, max: 200 })),
  {
    minLength: 1,
    maxLength: 12,
  },
);

export function split(wire: string, sizes: number[]) {
  const chunks: Buffer[] = [];
  for (let at = 0; at < wire.length; at += chunks.at(-1)!.length) {
    chunks.push(Buffer.from(wire.slice(at, at + sizes[chunks.length % sizes.length]), 'latin1'));
  }
  return chunks;
}

/** Every way to cut the text into three chunks or fewer, as sizes for `split`. */
export function* everyCut(wire: string) {
  for (let first = 1; first <= wire.length; first++) {
    for (let second = 1; second <= Math.max(1, wire.length - first); second++)
      yield [first, second, wire.length];
  }
}
