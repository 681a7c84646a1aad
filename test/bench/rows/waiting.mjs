import { median, percentile, perSecond } from '../measure.mjs';
import { direct, startProvider, startProxy } from '../peers.mjs';
import { against, atLeast, atMost, number } from '../targets.mjs';

export async function roundTrip(bench) {
  const provider = await startProvider({ line: { roundTrip: 50 } });
  const size = 100_000;
  const relay = await startProxy(provider, { connections: 4 });
  const [proxy] = await bench.inTurn(3, [bench.steady(relay, [{ clients: 32, size }], 3, 0.5)]);
  // The line alone sets these, so one turn is enough. The second is what 32 clients could reach with no cap.
  const four = [await bench.steady(direct(provider, 'direct, 4 connections'), [{ clients: 4, size }], 3)()];
  await bench.steady(direct(provider, 'direct, 32 connections'), [{ clients: 32, size }], 1)();
  return {
    measure:
      'Articles of 100 KB a second at a 50 ms round trip, 32 clients over 4 connections, against 4 direct',
    ...against(perSecond(proxy), perSecond(four), 'rate'),
    target: atLeast(6),
  };
}

/**
 * The downloader keeps 32 articles open, which is just what 4 connections take at the default `pipeline`. More
 * would lengthen its own wait, and so flatter the ratio. Several readers give enough waits for a percentile.
 */
export async function fairness(bench) {
  const provider = await startProvider({ line: { roundTrip: 20 }, accounts: [{ speed: 10e6 }] });
  const downloader = { size: 750_000, timed: true };
  const readers = { user: 'reader', clients: 8, size: 4000, pause: 100, timed: true };
  const uncapped = direct(provider, 'direct, readers on connections of their own');
  const proxy = await startProxy(provider, { connections: 4 });
  const plans = [{ ...downloader, clients: 8, depth: 4 }, readers];
  const [runs] = await bench.inTurn(3, [bench.steady(proxy, plans, 8, 1)]);
  await bench.steady(uncapped, [{ ...downloader, clients: 4, depth: 8 }, readers], 1, 1)();
  const reader = median(runs.map(({ waits }) => percentile(waits[1], 0.99)));
  const own = median(runs.map(({ waits }) => median(waits[0])));
  const samples = median(runs.map(({ waits }) => waits[1].length));
  return {
    measure: "A reader's p99 wait while a downloader saturates the pool, against the downloader's median",
    ...against(reader, own, 'milliseconds'),
    figures: `${number(reader)} ms (of ${samples} waits) against ${number(own)} ms`,
    target: atMost(1, 0.5),
  };
}
