import { setTimeout as delay } from 'node:timers/promises';
import { median } from '../measure.mjs';
import { direct, startProvider, startProxy } from '../peers.mjs';
import { residentBytes } from '../processes.mjs';
import { atMost, megabytes, number } from '../targets.mjs';

/** "Flat": ten times the bytes may add a tenth, which is about what the garbage collector's timing moves. */
const FLAT = atMost(1.1);
const gigabytes = (bytes) => `${number(bytes / 1e9)} GB`;

/** Each round has a new proxy. Afterwards every session asks once more, which shows that it was still open. */
export async function sessions(bench) {
  const provider = await startProvider();
  const plans = [{ clients: 10_000, user: 'reader', selects: true, request: 'stat', count: 1 }];
  await bench.whole(direct(provider), plans)();
  const rounds = [];
  for (let round = 0; round < (bench.quick ? 1 : 3); round++) {
    const proxy = await startProxy(provider, { connections: 10 });
    const empty = residentBytes(proxy);
    await bench.whole(proxy, plans, async () => {
      await delay(bench.quick ? 500 : 2000);
      rounds.push({ empty, full: residentBytes(proxy) });
    })();
  }
  return {
    measure: 'Resident memory, 10,000 logged-in sessions with a group selected, over 10 connections',
    figures: `${megabytes(median(rounds.map(({ empty }) => empty)))} with none`,
    value: median(rounds.map(({ full }) => full)),
    target: atMost(200e6, 120e6, 'bytes'),
  };
}

export async function slowClient(bench) {
  const size = bench.quick ? 2e8 : 2e9;
  const provider = await startProvider();
  const proxy = await startProxy(provider, { connections: 8 });
  const plan = { clients: 1, count: 1, rate: 100e6 };
  const idle = residentBytes(proxy);
  await bench.baseline(direct(provider, 'direct, at full speed'), [{ ...plan, size, rate: undefined }]);
  const tenth = await bench.whole(proxy, [{ ...plan, size: size / 10 }])();
  bench.runs.delete(proxy.name);
  const { resident } = await bench.whole(proxy, [{ ...plan, size }])();
  return {
    measure: `Peak resident memory for a ${gigabytes(size)} reply read at 100 MB/s, against a tenth of it`,
    figures: `${megabytes(resident)} against ${megabytes(tenth.resident)}; ${megabytes(idle)} idle`,
    value: resident / tenth.resident,
    target: FLAT,
  };
}

export async function longRun(bench) {
  const total = bench.quick ? 5e9 : 100e9;
  const provider = await startProvider();
  const proxy = await startProxy(provider, { connections: 8 });
  const plans = [{ clients: 8, size: 750_000, count: Math.ceil(total / 10 / 8 / 750_000) }];
  await bench.baseline(direct(provider), plans);
  const peaks = [];
  for (let tenth = 0; tenth < 10; tenth++) peaks.push((await bench.whole(proxy, plans)()).resident);
  return {
    measure: `Peak resident memory in the last tenth of ${gigabytes(total)} of articles, against the first`,
    figures: `${megabytes(peaks[9])} against ${megabytes(peaks[0])}; ${megabytes(Math.max(...peaks))} at most`,
    value: peaks[9] / peaks[0],
    target: FLAT,
  };
}
