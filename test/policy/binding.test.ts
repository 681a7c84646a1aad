import { expect, test } from 'vitest';
import { median, Simulation, STEP } from './simulation.js';

const MINUTE = 60_000;

test.each([
  { size: 750_000, roundTrip: 30, speed: 4000 },
  { size: 200_000, roundTrip: 30, speed: 4000 },
  { size: 1_500_000, roundTrip: 120, speed: 6000 },
  { size: 100_000, roundTrip: 100, speed: 5000 },
])('late binding keeps every connection of %j busy', (conditions) => {
  const line = new Simulation({ ...conditions, total: Infinity });
  const waits = line.client('downloader', 100);
  line.run(MINUTE);
  const flatOut = (10 * MINUTE) / (15 + Math.ceil(conditions.size / conditions.speed / STEP) * STEP);
  expect(waits.length / flatOut).toBeGreaterThan(0.97);
});

test('large articles are never more than two deep, and small ones as deep as the round trip needs', () => {
  const depthFor = (conditions) => {
    const line = new Simulation({ connections: 2, ...conditions });
    line.client('downloader', 50);
    line.run(10_000);
    return line.deepest;
  };
  expect(depthFor({})).toBe(2);
  expect(depthFor({ size: 4000, lookup: 0, roundTrip: 100 })).toBe(8);
});

test.each(['high', 'normal'])('a player of %s priority waits as on a connection of its own', (priority) => {
  const line = new Simulation({ connections: 12, total: 25_000 });
  const download = line.client('downloader', 48);
  const player = line.client('player', 1, priority);
  line.run(MINUTE);
  const own = 45 + 750_000 / (25_000 / 12);
  expect(median(player) / own).toBeLessThan(1.05);
  expect(((download.length + player.length) * 750_000) / (25_000 * MINUTE)).toBeGreaterThan(0.9);
});

test('a low priority gets what is left, and for an hour never so little that it would time out', () => {
  const line = new Simulation({ connections: 2 });
  const low = line.client('indexer', 1, 'low');
  line.run(MINUTE);
  const alone = low.splice(0).length;
  const normal = line.client('downloader', 20);
  line.run(60 * MINUTE);
  expect(alone).toBeGreaterThan(250);
  expect(low.length / normal.length).toBeLessThan(0.02);
  expect(low.length).toBeGreaterThan(400);
  expect(Math.max(...low)).toBeLessThan(9000);
});

test('a crowd of the starved does not hold up a high priority', () => {
  const line = new Simulation({ connections: 4 });
  for (let session = 0; session < 300; session++) line.client('downloader', 1);
  const player = line.client('player', 1, 'high');
  line.run(2 * MINUTE);
  expect(median(player)).toBeLessThan(500);
});

test('users of one priority get equal shares, however many articles they keep open', () => {
  const line = new Simulation();
  const counts = [line.client('a', 20), line.client('b', 200)];
  line.run(MINUTE);
  expect(counts[0].length / counts[1].length).toBeCloseTo(1, 1);
});

test('users who ask for one article at a time do not shut a downloader out', () => {
  const line = new Simulation({ connections: 4 });
  const download = line.client('downloader', 30);
  const others = Array.from({ length: 8 }, (_, index) => line.client(`player${index}`, 1));
  line.run(MINUTE);
  expect(download.length / median(others.map(({ length }) => length))).toBeGreaterThan(0.9);
});
