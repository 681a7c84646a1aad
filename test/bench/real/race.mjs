// Runs one load directly and through the proxy, each over a real line of its own.
import { setTimeout as delay } from 'node:timers/promises';
import { countsIn, startProxy, untilLoggedIn } from '../peers.mjs';
import { cpuSeconds, startHelper } from '../processes.mjs';
import { PROVIDER_HOST, startLine } from './network.mjs';
import { PART_SIZE } from './releases.mjs';
import { Timeline } from './timeline.mjs';

export const USUAL_LINE = { mbits: 100, rtt: 30, queue: 60, loss: 0, sender: 'cubic' };
const LOOKUP = 15;
/** Of a full packet's 1,500 bytes, the rest are IP's and TCP's headers. */
const PAYLOAD = 1448 / 1500;

/** A row's own line, with the changes that the command line asks for. */
export const lineOf = (bench, own) => ({ ...USUAL_LINE, ...own, ...bench.options.line });

async function startSide(bench, row, forms) {
  const line = await startLine(lineOf(bench, row.line));
  const provider = startHelper('real/provider', line.provider);
  const home = startHelper('real/home', line.home);
  const accounts = row.accounts.map((account) => ({ lookup: LOOKUP, ...account }));
  const rows = row.jobs.find((job) => job.rows)?.rows;
  const ports = await provider.call('listen', { host: PROVIDER_HOST, size: row.size, rows, forms, accounts });
  return { line, home, provider: { ...provider, host: PROVIDER_HOST, ports } };
}

const prepare = ({ home }, { jobs, size }, own) =>
  home.call(
    'prepare',
    jobs.map((job, index) => ({ release: index, size, ...job, ...own(job) })),
  );

async function startDirect(bench, row) {
  const side = await startSide(bench, row, [row.jobs.some(({ compress }) => compress) ? 'gzip' : 'plain']);
  const { host, ports } = side.provider;
  const serverOf = ({ account = 0 }) => ({ host, port: ports[account] });
  await prepare(side, row, (job) => ({
    ...job.direct,
    server: serverOf(job),
    swap: job.swap && { ...job.swap, server: serverOf(job.swap) },
  }));
  return side;
}

async function startProxied(bench, row, timeline) {
  const { connections, jobs, accounts, cold, threads } = row;
  const side = await startSide(bench, row);
  const directly = jobs.reduce((sum, job) => sum + (job.direct?.clients ?? job.clients), 0);
  const open = bench.options.backend.min_connections ?? (cold ? 0 : Math.min(connections, directly));
  const proxy = await startProxy(side.provider, {
    connections,
    threads,
    admin: true,
    enter: side.line.home,
    users: [...new Map(jobs.map(({ user, priority }) => [user, { name: user, priority }])).values()],
    backend: { min_connections: open, ...bench.options.backend },
    backends: accounts.map(({ backend }) => backend),
    settings: bench.options.settings,
    onLog: timeline?.log,
  });
  await prepare(side, row, () => ({ server: { host: '127.0.0.1', ...proxy.target } }));
  await untilLoggedIn(side.provider, open);
  return { ...side, proxy, metrics: () => side.home.call('get', proxy.metricsUrl) };
}

async function finish({ line, home, provider, proxy, metrics }, { seconds = 0, change }) {
  if (change) delay(change.at).then(() => line.setSpeed(change.mbits));
  const cpuBefore = proxy && cpuSeconds(proxy);
  const outcome = await home.call('run', { seconds });
  const [first, last] = [outcome.samples[0], outcome.samples.at(-1)];
  return {
    ...outcome,
    seconds: last.at / 1000,
    bytes: PAYLOAD * (last.line - first.line),
    accounts: await provider.call('counts'),
    ...(proxy && { cpu: cpuSeconds(proxy) - cpuBefore, counts: countsIn(await metrics()) }),
  };
}

/**
 * Gives the outcomes of the `proxy` side and, unless that is turned off, the `direct` one. A row has:
 *
 * - `jobs`, which are plans for the programs in home.mjs. Directly, a job connects to the `account` with that
 *   index, and `direct` replaces some of its keys.
 * - `accounts` as in provider.mjs, each with `connections` connections and any more keys for its `backend`
 * - perhaps a `line` of its own, a `change` of its speed, the parts' `size`, `threads`, and the `seconds` to run
 * - `inTurn`, if the sides must not run at the same time
 *
 * Programs log in before the clock starts, and the proxy opens as many connections, unless the row is `cold`.
 */
export async function race(bench, given) {
  const row = { accounts: [{}], size: PART_SIZE, ...given };
  const timeline = bench.options.timeline ? new Timeline(row.jobs, bench.options.metrics) : undefined;
  const sides = await Promise.all([
    startProxied(bench, row, timeline),
    ...(bench.options.direct ? [startDirect(bench, row)] : []),
  ]);
  // The replies to the last logins are still on the line.
  await delay(3 * lineOf(bench, row.line).rtt);

  timeline?.start(sides[0].metrics);
  const first = finish(sides[0], row);
  const second = sides[1] && (row.inTurn ? first.then(() => finish(sides[1], row)) : finish(sides[1], row));
  const running = Promise.all([first, second]);
  const [proxy, direct] = await running.finally(() => timeline?.stop());
  await Promise.all(sides.map(({ home }) => home.call('check')));
  bench.sides = { ...(direct && { direct }), proxy };
  if (timeline) console.log(timeline.show(bench.name, bench.sides));
  return bench.sides;
}

/** How fast `pick` of the samples grew between two times, by the second. */
export function rateOf({ samples }, pick, from = 0, to = Infinity) {
  const first = samples.find(({ at }) => at >= from);
  const last = samples.findLast(({ at }) => at <= to);
  return (1000 * (pick(last) - pick(first))) / (last.at - first.at);
}

/**
 * Bytes a second that came down the line, less the share of articles that were sent twice. What the clients
 * received would mislead: the proxy hands on whole articles, and dozens may be half done at either time.
 */
export function usefulSpeed(side, from, to) {
  const total = (key) => side.accounts.reduce((sum, counts) => sum + counts[key], 0);
  const useful = 1 - total('repeated') / Math.max(1, total('served'));
  return useful * PAYLOAD * rateOf(side, ({ line }) => line, from, to);
}
