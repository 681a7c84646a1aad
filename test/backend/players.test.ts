import { expect, test } from 'vitest';
import { Players } from '../../src/backend/pool/players.js';
import { Reservations } from '../../src/backend/pool/reservations.js';
import { BackendStatistics } from '../../src/policy/backend-statistics.js';
import { ConnectionStatistics } from '../../src/policy/connection-statistics.js';

const SIZE = 750_000;
const LEAD = 30;
const NOW = 20_000;
const PIPELINE = 8;

const player = { rank: 0, running: 2, queued: 0 };
/** The player has the whole window, so all of the download waits in the queue. */
const downloader = { rank: 1, running: 0, queued: 50 };

/** It has carried articles that took these `times`, one after the other, until a moment ago. */
function connectionOf(lastUser, times, size = SIZE) {
  const totals = { waits: 0, waitSeconds: 0, bytes: 0, transferSeconds: 0 };
  const statistics = new ConnectionStatistics(new BackendStatistics(totals));
  let now = NOW - 100 - times.reduce((sum, time) => sum + LEAD + time, 0);
  for (const time of times) {
    statistics.sent({ size: SIZE, asks: 'id' }, now);
    statistics.began('hit', (now += LEAD));
    statistics.arrived(size, (now += time));
    statistics.ended(now);
  }
  return { statistics, lastUser, state: 'ready', depth: 0 };
}

/** An article of the player's has been arriving `for` a time, and that `part` of it has come. */
function fetching({ askedAt, for: time, part, user = player }) {
  const connection = { ...connectionOf(user, [400]), depth: 1 };
  const { statistics } = connection;
  statistics.sent({ size: SIZE, asks: 'id', queuedAt: askedAt, flow: { user } }, NOW - time - LEAD);
  statistics.began('hit', NOW - time);
  statistics.arrived(SIZE * part, NOW);
  return connection;
}

const playersOn = (...connections) => new Players(connections, new Reservations());

test('a player gets the connection whose last article was quickest, whatever came before', () => {
  const [slowed, spedUp] = [connectionOf(downloader, [200, 200, 600]), connectionOf(downloader, [2000, 300])];
  expect(playersOn(slowed, spedUp).quickest(slowed, SIZE, player, PIPELINE, NOW)).toBe(spedUp);
});

test('a small article that came in one burst does not make a connection look quick', () => {
  const [usual, burst] = [connectionOf(downloader, [300]), connectionOf(downloader, [1], 40_000)];
  expect(playersOn(usual, burst).quickest(usual, SIZE, player, PIPELINE, NOW)).toBe(usual);
});

test('with nobody to go before, a user keeps the idle connection that it was given', () => {
  const gone = { rank: 1, running: 0, queued: 0 };
  const [slow, quick] = [connectionOf(gone, [600]), connectionOf(gone, [300])];
  expect(playersOn(slow, quick).quickest(slow, SIZE, player, PIPELINE, NOW)).toBe(slow);
});

test('of two articles that lag, the one that is needed first is asked for again', () => {
  const later = fetching({ askedAt: 2, for: 500, part: 0.1 });
  const earlier = fetching({ askedAt: 1, for: 500, part: 0.3 });
  expect(playersOn(later, earlier, connectionOf(downloader, [300])).laggard(PIPELINE, NOW)).toBe(earlier);
});

test.each([
  ['a second copy would gain little', { for: 500, part: 0.5 }],
  ['it is of a smaller download', { for: 500, part: 0.1, user: { rank: 1, running: 2, queued: 0 } }],
  ['its connection may still be starting', { for: 200, part: 0.05 }],
])('an article is not asked for again if %s', (_, progress) => {
  const connections = [fetching({ askedAt: 1, ...progress }), connectionOf(downloader, [300])];
  expect(playersOn(...connections).laggard(PIPELINE, NOW)).toBeUndefined();
});
