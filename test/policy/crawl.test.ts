import { expect, test } from 'vitest';
import { Simulation } from './simulation.js';

const MINUTE = 60_000;

test.each([2, 4, 10])(
  'a crawling connection of %i is replaced within a second, and no other',
  (connections) => {
    const line = new Simulation({ connections });
    line.connections[1].slowdown = 40;
    line.client('downloader', 2 * connections);
    line.run(MINUTE);
    expect(line.redials).toHaveLength(1);
    expect(line.redials[0]).toBeLessThan(1000);
  },
);

test('one at a third of the speed of its neighbours is left alone', () => {
  const line = new Simulation();
  line.connections[1].slowdown = 3;
  line.client('downloader', 20);
  line.run(MINUTE);
  expect(line.redials).toEqual([]);
});

test('a line whose speed keeps jumping by a factor of a hundred costs no connection in an hour', () => {
  const line = new Simulation({ connections: 4 });
  line.client('downloader', 8);
  for (let change = 0; line.now < 60 * MINUTE; change++) {
    line.conditions.total = change % 2 ? 160 : 16_000;
    line.run(5000 + ((change * 7919) % 4000) * 5);
  }
  expect(line.redials).toEqual([]);
});

test('a lone request is held against earlier speeds, and only once they are known', () => {
  const redials = (earlier) => {
    const line = new Simulation({ connections: 1 });
    line.client('player', 1);
    line.run(earlier);
    line.connections[0].slowdown = 40;
    line.run(MINUTE);
    return line.redials.length;
  };
  expect([redials(0), redials(2000)]).toEqual([0, 1]);
});

test('where a new connection crawls too, they are replaced ever more rarely', () => {
  const line = new Simulation({ connections: 4, redialsCrawl: true });
  line.connections[1].slowdown = 40;
  line.client('downloader', 8);
  line.run(60 * MINUTE);
  expect(line.redials.filter((at) => at < MINUTE).length).toBeLessThanOrEqual(8);
  expect(line.redials.length).toBeLessThanOrEqual(22);
  expect(line.redials.at(-1)).toBeGreaterThan(50 * MINUTE);
});
