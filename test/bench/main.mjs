import os from 'node:os';
import { Bench } from './measure.mjs';
import { stopAll } from './processes.mjs';
import { hardware, resultTable, runTable } from './report.mjs';
import * as memory from './rows/memory.mjs';
import * as relaying from './rows/relaying.mjs';
import * as scaling from './rows/scaling.mjs';
import * as waiting from './rows/waiting.mjs';

const ROWS = {
  'cpu-tls': relaying.cpuTls,
  'cpu-plain': relaying.cpuPlain,
  'round-trip': waiting.roundTrip,
  stat: relaying.stat,
  sessions: memory.sessions,
  fairness: waiting.fairness,
  'slow-client': memory.slowClient,
  'long-run': memory.longRun,
  'scale-clients': scaling.clients,
  'scale-groups': scaling.groups,
  'scale-size': scaling.articleSize,
  workers: relaying.workers,
};

const USAGE = `Usage: npm run bench -- [--quick] [ROW...]

Rows (all by default): ${Object.keys(ROWS).join(', ')}
--quick           short runs, which show that a row works and little more
BENCH_NODE_FLAGS  flags for the proxy's Node, such as "--cpu-prof --cpu-prof-dir=profiles"

Needs Linux, haproxy, openssl, and a limit of over 10,000 open files.`;

const words = process.argv.slice(2);
const quick = words.includes('--quick');
const names = words.filter((word) => word !== '--quick');
const unknown = names.find((name) => !Object.hasOwn(ROWS, name));
if (unknown !== undefined) {
  const asked = unknown === '--help' || unknown === '-h';
  console.error(asked ? USAGE : `Unknown row or flag: ${unknown}\n\n${USAGE}`);
  process.exit(asked ? 0 : 2);
}
// By way of `exit`, whose handlers end the children.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

const [loadAtStart] = os.loadavg();
const results = [];
const rows = [];
const failures = [];
for (const name of names.length > 0 ? names : Object.keys(ROWS)) {
  const start = performance.now();
  const bench = new Bench(quick);
  try {
    results.push(...[await ROWS[name](bench)].flat());
    rows.push({ name, runs: bench.runs });
    console.error(`${name}: ${Math.round((performance.now() - start) / 1000)} s`);
  } catch (error) {
    failures.push(`${name} failed: ${error.message}`);
    console.error(failures.at(-1));
  }
  await stopAll();
}

const conditions = `${hardware()}; load average ${loadAtStart.toFixed(2)} at the start.`;
const caution = quick ? ['A quick run: its figures are not for comparison.'] : [];
const legend = 'All processes share the cores; 100% is one core.';
console.log([conditions, ...caution, resultTable(results), legend, runTable(rows), ...failures].join('\n\n'));
process.exitCode = failures.length > 0 ? 1 : 0;
