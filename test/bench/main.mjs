import { writeFileSync } from 'node:fs';
import os from 'node:os';
import { parseArgs } from 'node:util';
import { CONDITION_HELP, CONDITION_OPTIONS, readConditions } from './conditions.mjs';
import { Bench } from './measure.mjs';
import { stopAll } from './processes.mjs';
import { hardware, raceTable, resultTable, runTable } from './report.mjs';
import * as line from './rows/line.mjs';
import * as memory from './rows/memory.mjs';
import * as relaying from './rows/relaying.mjs';
import * as scaling from './rows/scaling.mjs';
import * as stalls from './rows/stalls.mjs';
import * as waiting from './rows/waiting.mjs';

const LINE_ROWS = ['calm', 'player', 'crawler', 'tail', 'behind', 'gaps', 'uneven', 'thin'];

const ROWS = {
  ...Object.fromEntries(LINE_ROWS.map((name) => [name, line[name]])),
  'cpu-tls': relaying.cpuTls,
  'cpu-plain': relaying.cpuPlain,
  'cpu-verify': relaying.cpuVerify,
  'round-trip': waiting.roundTrip,
  stat: relaying.stat,
  sessions: memory.sessions,
  fairness: waiting.fairness,
  'slow-client': memory.slowClient,
  buffers: memory.buffers,
  'slow-readers': memory.slowReaders,
  'long-run': memory.longRun,
  'scale-clients': scaling.clients,
  'scale-groups': scaling.groups,
  'scale-size': scaling.articleSize,
  'scale-routes': stalls.routes,
  'scale-rules': stalls.rules,
  'scale-users': stalls.users,
  workers: relaying.workers,
};

const USAGE = `Usage: npm run bench -- [OPTION...] [ROW...]

Rows (all by default): ${Object.keys(ROWS).join(', ')}
"line" stands for the first eight.

--quick               short runs, which show that a row works and little more
--together            run the line rows side by side, since they mostly wait
--json FILE           save the results, for test/bench/merge.mjs
BENCH_NODE_FLAGS      flags for the proxy's Node, such as "--cpu-prof --cpu-prof-dir=profiles"

Conditions of the line rows:
${CONDITION_HELP}

Needs Linux, haproxy, openssl, and a limit of over 10,000 open files; --with redis needs redis-server.`;

function readArguments() {
  const flag = { type: 'boolean', default: false };
  const options = { quick: flag, together: flag, help: { ...flag, short: 'h' }, json: { type: 'string' } };
  const parsed = parseArgs({ options: { ...options, ...CONDITION_OPTIONS }, allowPositionals: true });
  const { quick, together, help, json, ...given } = parsed.values;
  const names = [...new Set(parsed.positionals.flatMap((name) => (name === 'line' ? LINE_ROWS : name)))];
  const unknown = names.find((name) => !Object.hasOwn(ROWS, name));
  if (unknown !== undefined) throw new Error(`Unknown row: ${unknown}`);
  const conditions = readConditions(given);
  return { quick, together, help, json, conditions, names: names.length > 0 ? names : Object.keys(ROWS) };
}

/** Rows of one batch run side by side. None starts its clock while another is still starting programs. */
async function runBatch(names, { quick, conditions }) {
  let release;
  const released = new Promise((resolve) => (release = resolve));
  const starting = new Set(names);
  const rows = names.map(async (name) => {
    const allReady = () => {
      starting.delete(name);
      if (starting.size === 0) release();
      return released;
    };
    const bench = new Bench({ quick, conditions, allReady });
    const start = performance.now();
    try {
      const results = [await ROWS[name](bench)]
        .flat()
        .map((result) => ({ row: name, line: LINE_ROWS.includes(name), ...result }));
      console.error(`${name}: ${Math.round((performance.now() - start) / 1000)} s`);
      return { name, results, runs: bench.runs, sides: bench.sides };
    } catch (error) {
      const failure = `${name} failed: ${error.message}`;
      console.error(failure);
      allReady();
      return { name, results: [], runs: new Map(), failure };
    }
  });
  return Promise.all(rows).finally(stopAll);
}

let asked;
try {
  asked = readArguments();
} catch (error) {
  console.error(`${error.message}\n\n${USAGE}`);
  process.exit(2);
}
if (asked.help) {
  console.log(USAGE);
  process.exit(0);
}
// By way of `exit`, whose handlers end the children.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

const { names, quick, together, json, conditions } = asked;
const [loadAtStart] = os.loadavg();
const sideBySide = names.filter((name) => together && LINE_ROWS.includes(name));
const singly = names.filter((name) => !sideBySide.includes(name)).map((name) => [name]);
const rows = [];
for (const batch of [sideBySide, ...singly]) rows.push(...(await runBatch(batch, asked)));

const results = rows.flatMap((row) => row.results);
const failures = rows.flatMap((row) => row.failure ?? []);
const report = [
  `${hardware()}; load average ${loadAtStart.toFixed(2)} at the start.`,
  conditions.changes && `Line rows with ${conditions.changes}.`,
  quick && 'A quick run: its figures are not for comparison.',
  resultTable(results),
  raceTable(rows),
  runTable(rows),
  ...failures,
];
console.log(report.filter(Boolean).join('\n\n'));
if (json !== undefined) {
  const saved = { version: 1, hardware: hardware(), changes: conditions.changes, quick, results, failures };
  writeFileSync(json, `${JSON.stringify(saved, undefined, 2)}\n`);
}
process.exitCode = failures.length > 0 ? 1 : 0;
