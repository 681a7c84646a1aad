import { expect, test } from 'vitest';
import { bytes, duration, hitRate, perSecond } from '../../src/admin/wording.js';

test('sizes are decimal, with three digits at most', () => {
  const amounts = [0, 999, 999.6, 1234, 999_499, 999_500, 5e11];
  expect(amounts.map(bytes)).toEqual(['0 B', '999 B', '1 kB', '1.23 kB', '999 kB', '1 MB', '500 GB']);
});

test('times have two units at most, and are never negative', () => {
  const seconds = [-3, 59, 60, 3725, 90_000];
  expect(seconds.map((s) => duration(s * 1000))).toEqual(['0s', '59s', '1m 0s', '1h 2m', '1d 1h']);
});

test('a hit rate is 100% only without a miss', () => {
  expect(hitRate({ hits: 99_999, misses: 1 })).toBe('99.9%');
  expect(hitRate({ hits: 0, misses: 0 })).toBe('–');
});

test('there is no speed across a restart', () => {
  const before = { startedAt: 1, time: 1000, commands: 10 };
  const read = ({ commands }) => commands;
  expect(perSecond(before, { startedAt: 1, time: 3000, commands: 50 }, read)).toBe(20);
  expect(perSecond(before, { startedAt: 2, time: 3000, commands: 50 }, read)).toBeUndefined();
});
