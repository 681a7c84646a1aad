import { expect, test } from 'vitest';
import { WindowSearch } from '../../src/speed/window-search.js';

const CAPACITY = 12_000_000;
const ARTICLE = 750_000;
const ASKED_FOR = 50 * ARTICLE;
const REPORT_EVERY = 200;

/** `run` gives the window after each report. `shareOf` says how much of the capacity arrives under a window. */
function searchOnLine() {
  const search = new WindowSearch();
  let now = 0;
  return (seconds, shareOf, others = {}) =>
    Array.from({ length: (1000 * seconds) / REPORT_EVERY }, () => {
      const inFlight = Math.min(search.window, ASKED_FOR);
      const seen = {
        source: 0,
        elapsed: REPORT_EVERY,
        received: (shareOf(search.window) * CAPACITY * REPORT_EVERY) / 1000,
        inFlight,
        replies: inFlight / ARTICLE,
        held: inFlight < ASKED_FOR,
        limited: false,
        lead: 30,
        size: ARTICLE,
        contended: false,
        film: 0,
      };
      search.observe({ ...seen, ...others }, (now += REPORT_EVERY));
      return search.window;
    });
}

const afterFirstNarrowing = (windows) => windows.slice(windows.findIndex((window) => window < Infinity));

test('a lone download that was narrowed too far goes back one step, and not to every connection', () => {
  const windows = searchOnLine()(20, (window) => (window < 10_000_000 ? 0.8 : 1));
  expect(Math.min(...windows)).toBeLessThan(10_000_000);
  expect(windows.at(-1)).toBeGreaterThanOrEqual(10_000_000);
  expect(afterFirstNarrowing(windows)).not.toContain(Infinity);
});

test('nor does it stay at a window that costs it a few percent', () => {
  const shareOf = (window) => (window < 15_000_000 ? 0.8 : window < 25_000_000 ? 0.95 : 1);
  const shares = searchOnLine()(120, shareOf).map(shareOf);
  expect(shares.reduce((sum, share) => sum + share) / shares.length).toBeGreaterThan(0.975);
});

test('one that loses speed after a small step gets an unlimited window at once', () => {
  const windows = afterFirstNarrowing(searchOnLine()(8, (window) => (window < 25_000_000 ? 0.8 : 1)));
  expect(windows.find((window, at) => window > windows[at - 1])).toBe(Infinity);
});

test('one that needs every connection gets them all back', () => {
  const windows = searchOnLine()(10, (window) => Math.min(1, window / ASKED_FOR));
  expect(windows.at(-1)).toBe(Infinity);
});

test('no wider window is tried until a while after the last was left', () => {
  const windows = afterFirstNarrowing(searchOnLine()(12, () => 1));
  expect(windows.at(-1)).toBeLessThan(ASKED_FOR / 4);
  expect(windows).toEqual(windows.toSorted((a, b) => b - a));
});

test('beside a film, a line that brings less whatever the window is learnt without a far wider one', () => {
  const run = searchOnLine();
  const film = { contended: true, film: 0.4 };
  run(12, () => 1);
  const settled = run(5, () => 1, film).at(-1);
  expect(Math.max(...run(20, () => 0.5, film))).toBeLessThan(1.5 * settled);
  expect(new Set(run(20, () => 0.5, film)).size).toBe(1);
});

test('a rush of bytes that TCP had held back is not taken for the capacity', () => {
  const run = searchOnLine();
  const windows = [...run(1.4, () => 0.8), ...run(1, () => 1.2), ...run(10, () => 1)];
  expect(afterFirstNarrowing(windows)).not.toContain(Infinity);
  expect(windows.at(-1)).toBeLessThan(ASKED_FOR / 4);
});

test.each([0.05, 0.4])(
  'where each connection is capped, a download keeps its speed beside a film with a share of %d',
  (film) => {
    const run = searchOnLine();
    const shareOf = (window) => Math.min(1, window / ASKED_FOR);
    run(12, shareOf);
    const shares = run(120, shareOf, { contended: true, film }).map(shareOf);
    expect(Math.min(...shares)).toBeGreaterThan(0.7);
    expect(shares.reduce((sum, share) => sum + share) / shares.length).toBeGreaterThan(0.95);
  },
);

test('if a provider begins to cap each connection during a film, the download gets its speed back', () => {
  const run = searchOnLine();
  const film = { contended: true, film: 0.4 };
  const shareOf = (window) => Math.min(1, window / ASKED_FOR);
  run(12, () => 1);
  run(5, () => 1, film);
  expect(shareOf(run(15, shareOf, film).at(-1))).toBeGreaterThan(0.9);
});

test('beside a film, a second in which little arrives widens the window only a little', () => {
  const run = searchOnLine();
  const film = { contended: true, film: 0.4 };
  run(12, () => 1);
  const settled = run(5, () => 1, film).at(-1);
  const windows = [...run(1.4, () => 0.15, film), ...run(10, () => 1, film)];
  expect(Math.max(...windows)).toSatisfy((widest) => widest > settled && widest < 2 * settled);
  expect(windows.at(-1)).toBe(settled);
});

test('users who compete keep no wider window for a dip just before its trial', () => {
  const run = searchOnLine();
  const seeking = { contended: true };
  run(20, () => 1);
  const [floor] = run(0.2, () => 1, seeking);
  const isTried = Array.from({ length: 100 }).some(() => run(0.2, () => 0.89, seeking)[0] > floor);
  expect(isTried).toBe(true);
  expect(run(3, () => 1, seeking).at(-1)).toBe(floor);
});

test('the window outlasts a line that is down in the middle of its articles', () => {
  const run = searchOnLine();
  const before = run(18, () => 1, { contended: true }).at(-1);
  expect(run(20, () => 0, { contended: true }).at(-1)).toBeLessThan(5 * before);
  expect(run(60, () => 1, { contended: true }).at(-1)).toBeLessThan(1.5 * before);
});

test.each([
  ['is full', () => 1, (window) => window < 4 * ARTICLE],
  ['needs every connection', (window) => Math.min(1, window / ASKED_FOR), (window) => window >= ASKED_FOR],
])('a film and a download that start together soon find the window of a line that %s', (_, shareOf, fits) => {
  const windows = searchOnLine()(12, shareOf, { contended: true, film: 0.2 });
  expect(windows.find((window) => window !== windows[0])).toBeLessThan(windows[0]);
  expect(windows.slice(-10).some(fits)).toBe(true);
});
