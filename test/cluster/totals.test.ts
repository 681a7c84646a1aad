import { expect, it } from 'vitest';
import { addCounters } from '../../src/cluster/totals.js';
import { Counters, observe, tally } from '../../src/telemetry/counters.js';

it('adds counters as if one process had counted everything, and changes none of the parts', () => {
  const [first, second, both] = [new Counters(), new Counters(), new Counters()];
  for (const counters of [first, both]) {
    counters.sessionsAccepted += 2;
    counters.user('__proto__').bytesSent += 5;
    tally(counters.backend('main').connects, 'ok');
    observe(counters.command('BODY').seconds, 0.5);
  }
  for (const counters of [second, both]) {
    counters.sessionsAccepted += 1;
    tally(counters.sessionsRefused, 'limits.clients');
    tally(counters.backend('main').connects, 'full');
    observe(counters.command('BODY').seconds, 2);
  }
  const parts = structuredClone([first, second]);
  expect(addCounters(parts)).toEqual(both);
  expect(parts).toEqual([first, second]);
});
