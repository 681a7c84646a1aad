import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { compileGlob, globClues } from '../../src/protocol/glob.js';
import { Shortlist } from '../../src/protocol/shortlist.js';
import { toWire } from '../../src/protocol/text.js';
import { keepInSlices } from '../../src/protocol/turns.js';
import { Wildmat } from '../../src/protocol/wildmat.js';

const SEEDED = { seed: 1975, numRuns: 100 };
const LETTERS = ['a', 'b', 'B', '.', 'Σ', 'ς', 'İ', '😀'];
const made = (parts: string[], maxLength: number) =>
  fc.array(fc.constantFrom(...parts), { minLength: 1, maxLength }).map((chosen) => chosen.join(''));
const glob = made([...LETTERS, '*', '*', '*', '?', '[ab]', '[!a]', '\\a', '\\*'], 4);
const many = <T>(item: fc.Arbitrary<T>) => fc.array(item, { minLength: 10, maxLength: 40 });
const texts = many(made([...LETTERS, '*'], 4));

test('a shortlist holds every pattern that matches, in order', () => {
  const property = fc.property(many(glob), texts, (patterns, all) => {
    const items = patterns.map((pattern) => ({ pattern, test: compileGlob(pattern) }));
    const shortlist = new Shortlist(items, ({ pattern }) => globClues(pattern));
    for (const text of all) {
      const matching = (list) => list.filter((item) => item.test(text)).map((item) => items.indexOf(item));
      expect(matching(shortlist.for(text))).toEqual(matching(items));
    }
  });
  fc.assert(property, SEEDED);
});

test('a shortlist holds every wildmat that matches', () => {
  const part = fc.tuple(fc.constantFrom('', '', '!'), glob).map((both) => both.join(''));
  const wildmat = fc.array(part, { minLength: 1, maxLength: 3 }).map((parts) => new Wildmat(parts.join()));
  const property = fc.property(many(wildmat), texts, (wildmats, all) => {
    const shortlist = new Shortlist(wildmats, ({ clues }) => clues);
    for (const text of all) {
      const count = (list) => list.filter((item) => item.matches(toWire(text))).length;
      expect(count(shortlist.for(text))).toBe(count(wildmats));
    }
  });
  fc.assert(property, SEEDED);
});

test.each(['alt.binaries.N.*', '*.N.x', '*.N.*', 'alt.binaries.*.N.?'])(
  'of 1,000 patterns like %s, one is left to try',
  (form) => {
    const patterns = Array.from({ length: 1000 }, (_, index) => form.replace('N', `n${index}`));
    expect(new Shortlist(patterns, globClues).for('alt.binaries.n77.x')).toEqual([patterns[77]]);
  },
);

test('dear work lets others in, however few its items', async () => {
  let now = 0;
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => now);
  onTestFinished(() => clock.mockRestore());
  let othersRanAt = Infinity;
  setImmediate(() => (othersRanAt = now));
  const items = Array.from({ length: 200 }, (_, index) => index);
  expect(await keepInSlices(items, () => ++now % 2 === 0)).toHaveLength(100);
  expect(othersRanAt).toBeLessThan(20);
});
