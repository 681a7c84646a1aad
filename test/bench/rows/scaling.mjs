import { median } from '../measure.mjs';
import { direct, startProvider, startProxy } from '../peers.mjs';
import { residentBytes } from '../processes.mjs';
import { against, atMost, number } from '../targets.mjs';

/** A job and ten times that job, each on a proxy of its own. `at(factor)` gives { plan, provider }. */
async function tenfold(bench, what, at) {
  const sides = [];
  for (const factor of [1, 10]) {
    const job = at(factor);
    const provider = await startProvider(job.provider);
    const proxy = await startProxy(provider, {
      connections: 8,
      name: `nntp-proxy, ${factor}x`,
    });
    sides.push({ plans: [job.plan], provider, proxy, idle: residentBytes(proxy) });
  }
  const turns = sides.map(({ proxy, plans }) => bench.whole(proxy, plans));
  const results = await bench.inTurn(3, turns);
  await bench.baseline(direct(sides[1].provider, 'direct, 10x'), sides[1].plans);

  function compare(measure, unit, pick) {
    const [usual, large] = results.map((runs, side) => median(runs.map((run) => pick(run, sides[side]))));
    return { measure: `${what}: ${measure}`, ...against(large, usual, unit), target: atMost(10) };
  }
  return [
    compare('elapsed time', 'seconds', (run) => run.seconds),
    compare('CPU time', 'seconds', (run) => run.cpu),
    compare('peak memory above idle', 'bytes', (run, { idle }) => Math.max(0, run.resident - idle)),
  ];
}

export const clients = (bench) =>
  tenfold(bench, '500 clients against 50, as many articles each', (factor) => ({
    plan: { clients: 50 * factor, size: 750_000, count: bench.quick ? 2 : 16 },
  }));

export const articleSize = (bench) =>
  tenfold(bench, 'Articles of 7.5 MB against 750 KB, as many of them', (factor) => ({
    plan: { clients: 8, size: 750_000 * factor, count: bench.quick ? 12 : 100 },
  }));

/** Two backends carry every group, so that the listing is merged rather than relayed. */
export function groups(bench) {
  const usual = bench.quick ? 20_000 : 100_000;
  return tenfold(
    bench,
    `A merged LIST of ${number(10 * usual)} groups against ${number(usual)}`,
    (factor) => ({
      plan: { clients: 1, request: 'list', groups: usual * factor, count: 3 },
      provider: { groups: usual * factor, accounts: [{}, {}] },
    }),
  );
}
