import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { simulate, type Habits } from './simulation.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const times = (count: number, habits: Habits) => Array.from({ length: count }, () => habits);
const near = (percent: number, margin = 5) =>
  expect.toSatisfy((value: number) => Math.abs(value - percent) <= margin, `${percent}% ± ${margin}`);
const AT_THE_LIMIT = { asked: near(100), read: near(100) };

describe.each([
  ['in one process', 0],
  ['across processes', 1],
])('%s', (_, other) => {
  it('users get equal shares, however many sessions they have and wherever', async () => {
    const { measure } = await simulate(500_000, [
      ...times(2, { user: 'ann' }),
      ...times(6, { user: 'bob' }),
      ...times(6, { user: 'bob', process: other }),
    ]);
    expect((await measure()).read).toEqual(near(100));
    expect(await measure()).toEqual({ ...AT_THE_LIMIT, ann: near(50), bob: near(50) });
  });

  it('a high priority gets nearly all, and a low one still gets bytes', async () => {
    const { measure, sessions } = await simulate(500_000, [
      ...times(2, { user: 'high', priority: 'high' }),
      ...times(3, { user: 'low', priority: 'low', process: other }),
    ]);
    await measure();
    expect(await measure()).toMatchObject({ ...AT_THE_LIMIT, high: near(97) });
    for (const { received, longestSilence } of sessions) {
      expect(received).toBeGreaterThan(0);
      expect(longestSilence).toBeLessThan(10_000);
    }
  });

  it('what a high priority leaves goes to the others', async () => {
    const { measure } = await simulate(500_000, [
      { user: 'player', priority: 'high', pause: 400 },
      ...times(4, { user: 'downloader', priority: 'low', process: other }),
    ]);
    await measure();
    expect(await measure()).toMatchObject({ ...AT_THE_LIMIT, player: near(20) });
  });

  it('a far provider is asked early enough to fill the limit', async () => {
    const far = { user: 'ann', roundTrip: 600 };
    const { measure } = await simulate(500_000, [...times(8, far), ...times(8, { ...far, process: other })]);
    await measure();
    expect(await measure()).toMatchObject(AT_THE_LIMIT);
  });

  it('under a low limit each of many clients keeps getting bytes', async () => {
    const downloader = { user: 'ann', size: 750_000 };
    const crowd = [...times(10, downloader), ...times(10, { ...downloader, process: other })];
    const { measure, sessions } = await simulate(100_000, crowd);
    for (let round = 0; round < 3; round++) expect((await measure()).read).toEqual(near(100));
    for (const { received, longestSilence } of sessions) {
      expect(received).toBeGreaterThan(50_000);
      expect(longestSilence).toBeLessThan(10_000);
    }
  });
});

it('a crowd of users does not let the providers run ahead', async () => {
  const crowd = Array.from({ length: 30 }, (_, index) => ({ user: `user${index}` }));
  const { measure, sessions } = await simulate(1_000_000, crowd);
  for (let round = 0; round < 2; round++) expect(await measure()).toMatchObject(AT_THE_LIMIT);
  const received = sessions.map((session) => session.received);
  expect(Math.min(...received)).toBeGreaterThan(Math.max(...received) * 0.8);
});

it('a change of the limit takes hold under replies that are under way', async () => {
  const { measure, governor } = await simulate(500_000, times(4, { user: 'ann' }));
  await measure();
  governor.override({ rate: 250_000, duration: 10_000 });
  expect((await measure()).read).toEqual(near(50, 2.5));
  expect((await measure()).read).toEqual(near(100));
});
