import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { compileGlob } from '../../src/protocol/glob.js';
import { toWire } from '../../src/protocol/text.js';
import { Wildmat, wildmatProblem } from '../../src/protocol/wildmat.js';

const SEEDED = { seed: 3977, numRuns: 1000 };

describe('a wildmat', () => {
  test.each([
    // The examples of RFC 3977 sections 4.2 and 4.4.
    ['a*,!*b,*c*', ['aaa', 'ccb'], ['abb', 'xxx']],
    ['abc,def', ['abc', 'def'], ['abcd', 'abc,def']],
    ['a*b', ['ab', 'a.b'], ['aba']],
    ['a*,c*,!*b', ['a', 'ca'], ['ab', 'cb']],
    ['a*,!*b,c*', ['a', 'cb'], ['ab']],
    ['?a*', ['xa', 'xab'], ['a', 'ax']],
    ['*a??', ['abc', 'xaaa'], ['ab']],
    ['£', ['£'], ['L']],
    ['de.?', ['de.ä', 'de.😀'], ['de.', 'de.ää']],
    ['v[0-9x]', ['v1', 'vx'], ['v', 'v-', 'v10']],
    ['v[!0-9],w[^a]', ['va', 'wb'], ['v1', 'wa']],
    ['[]a-],[,]', [']', '-', 'a', ','], ['b']],
    ['c\\*,a\\,b', ['c*', 'a,b'], ['cc', 'a']],
    ['comp.lang.c++', ['comp.lang.c++'], ['comp.lang.cc', 'compxlang.c++']],
    ['local.*, !local.Staff', ['LOCAL.test'], ['local.staff', 'Local.STAFF']],
    // The Kelvin sign is a "k" only to Unicode.
    ['k', ['K'], ['\u212a']],
    ['a[b', ['a[b'], ['ab']],
  ])('%s', (pattern, matching, other) => {
    const wildmat = new Wildmat(pattern);
    expect([...matching, ...other].filter((name) => wildmat.matches(toWire(name)))).toEqual(matching);
  });

  test.each([
    ['*', true, false],
    ['!a,**', true, false],
    ['*,a', true, false],
    ['*,!a', false, false],
    ['a*', false, false],
    ['!*', false, true],
    ['a,!*', false, true],
    ['!*,a', false, false],
  ])('%s knows whether it matches all (%s) or none (%s)', (pattern, matchesAll, matchesNone) => {
    expect(new Wildmat(pattern)).toMatchObject({ matchesAll, matchesNone });
  });

  test('decides by the last pattern that matches', () => {
    const part = fc.tuple(fc.boolean(), fc.stringMatching(/^[ab*?]{1,3}$/));
    const property = fc.property(
      fc.array(part, { minLength: 1 }),
      fc.stringMatching(/^[ab]{0,4}$/),
      (parts, name) => {
        const last = parts.findLast(([, pattern]) => compileGlob(pattern)(name));
        const list = parts.map(([negated, pattern]) => (negated ? '!' : '') + pattern).join(',');
        expect(new Wildmat(list).matches(name)).toBe(last !== undefined && !last[0]);
      },
    );
    fc.assert(property, SEEDED);
  });

  test('takes any text as a pattern', () => {
    const text = fc.string({ unit: fc.constantFrom(...'[]!^-\\,*?aé😀\n') });
    const property = fc.property(text, text, (pattern, name) => {
      wildmatProblem(pattern);
      expect(new Wildmat(pattern).matches(toWire(name))).toBeTypeOf('boolean');
    });
    fc.assert(property, SEEDED);
  });

  test.each([
    ['', /empty/],
    ['a,,b', /empty/],
    ['a b', /commas/],
    ['a[b', /not closed/],
    ['a[]', /not closed/],
    ['a[z-a]', /backwards/],
    ['a\\', /lone/],
    ['*,!!a', /more than one/],
    ['!alt.*', /begin it with "\*,"/],
    ['a'.repeat(1025), /longer than 1024/],
  ])('names what is wrong with pattern %#', (pattern, words) => {
    expect(wildmatProblem(pattern)).toMatch(words);
  });

  test.each(['*', '!*', 'a.*, !a.b', 'v[0-9]', '[]]', 'a\\[', 'de.ä*'])(
    'finds nothing wrong with %s',
    (pattern) => {
      expect(wildmatProblem(pattern)).toBeUndefined();
    },
  );
});

describe('a glob', () => {
  const AS_REGEXP = {
    a: 'a',
    é: 'é',
    '😀': '😀',
    '?': '.',
    '*': '.*',
    '[a-é]': '[a-é]',
    '[!a]': '[^a]',
    '\\*': '\\*',
  };

  test('agrees with a regular expression', () => {
    const tokens = fc.array(fc.constantFrom(...Object.keys(AS_REGEXP)), { maxLength: 6 });
    const text = fc.string({ unit: fc.constantFrom('a', 'b', 'é', '😀', '*'), maxLength: 6 });
    const property = fc.property(tokens, fc.array(text, { minLength: 20 }), (words, texts) => {
      const regexp = new RegExp(`^${words.map((word) => AS_REGEXP[word]).join('')}$`, 'su');
      expect(texts.map(compileGlob(words.join('')))).toEqual(texts.map((one) => regexp.test(one)));
    });
    fc.assert(property, SEEDED);
  });

  test('counts right at every length, across the words of its state', () => {
    for (let length = 1; length <= 100; length++) {
      const exact = compileGlob('?'.repeat(length));
      const spread = compileGlob('a*'.repeat(length) + 'b');
      const around = [length - 1, length, length + 1];
      expect(around.map((count) => exact('x'.repeat(count)))).toEqual([false, true, false]);
      expect(around.map((count) => spread('ax'.repeat(count) + 'b'))).toEqual([false, true, true]);
    }
  });

  test('finishes on a text that would keep a backtracking matcher for ever', () => {
    const glob = compileGlob('*a'.repeat(500) + '*b?');
    expect(glob('a'.repeat(65_536))).toBe(false);
    expect(glob('a'.repeat(65_536) + 'bb')).toBe(true);
  });
});
