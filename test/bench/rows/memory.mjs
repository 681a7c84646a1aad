import { setTimeout as delay } from 'node:timers/promises';
import { median } from '../measure.mjs';
import { direct, startProvider, startProxy } from '../peers.mjs';
import { residentBytes } from '../processes.mjs';
import { against, atMost, megabytes, NONE, number, quantity } from '../targets.mjs';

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
    ...against(resident, tenth.resident, 'bytes'),
    figures: `${megabytes(resident)} against ${megabytes(tenth.resident)}; ${megabytes(idle)} idle`,
    target: FLAT,
  };
}

/** 50 clients that each keep four articles of 3.9 MB open, and read without a pause at `rate`. */
async function slowCrowd(bench, rate, limits, seconds) {
  const size = 3_900_000;
  const provider = await startProvider({ size });
  const proxy = await startProxy(provider, { connections: 20, admin: true, settings: { limits } });
  let closed;
  const run = await bench.during(proxy, [{ clients: 50, depth: 4, size, rate, lag: true }], async () => {
    await delay((bench.quick ? 300 : 1000) * seconds);
    // A slow reader learns of a close only after all that the kernel still holds for it.
    closed = (await proxy.counts()).get('sessions_closed') ?? 0;
  })();
  const reading = `${quantity(run.bytes / run.seconds, 'speed')} read of ${quantity(50 * rate, 'speed')}`;
  return { resident: run.resident, disconnects: Math.max(closed, run.cut), reading };
}

export async function buffers(bench) {
  const { resident, disconnects, reading } = await slowCrowd(bench, 1e6, { buffers: '32 MiB' }, 10);
  const what = '50 clients that read 1 MB/s, with 32 MiB of buffers';
  return [
    {
      measure: `${what}: peak resident memory`,
      figures: reading,
      value: resident,
      target: atMost(220e6, undefined, 'bytes'),
    },
    { measure: `${what}: disconnects`, figures: '', value: disconnects, target: NONE },
  ];
}

export async function slowReaders(bench) {
  const { resident, disconnects, reading } = await slowCrowd(bench, 200e3, {}, 15);
  return {
    measure: '50 clients that read 200 KB/s, with the default buffers: disconnects',
    figures: `${reading}; ${megabytes(resident)} resident at most`,
    value: disconnects,
    target: NONE,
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
    ...against(peaks[9], peaks[0], 'bytes'),
    figures: `${megabytes(peaks[9])} against ${megabytes(peaks[0])}; ${megabytes(Math.max(...peaks))} at most`,
    target: FLAT,
  };
}
