import { writeFileSync } from 'node:fs';
import os from 'node:os';
import { Bench } from './measure.mjs';
import { readOptions, USAGE } from './options.mjs';
import { measureBuild } from './peers.mjs';
import { stopAll } from './processes.mjs';
import { hardware, raceTable, resultTable, runTable } from './report.mjs';
import { groupOf, ROWS } from './rows/index.mjs';
import { stealNote, watchSteal } from './steal.mjs';

/** Rows of one batch run side by side. None starts its clock while another is still starting programs. */
async function runBatch(names, options) {
  let release;
  const released = new Promise((resolve) => (release = resolve));
  const starting = new Set(names);
  const rows = names.map(async (name) => {
    const allReady = () => {
      starting.delete(name);
      if (starting.size === 0) release();
      return released;
    };
    const bench = new Bench(name, options, allReady);
    const start = performance.now();
    const steal = watchSteal();
    try {
      const results = [await ROWS[name](bench)]
        .flat()
        .map((result) => ({ row: name, group: groupOf(name), ...result }));
      console.error(`${name}: ${Math.round((performance.now() - start) / 1000)} s`);
      return { name, results, runs: bench.runs, sides: bench.sides, steal: steal() };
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
  asked = readOptions();
} catch (error) {
  console.error(`${error.message}\n\n${USAGE}`);
  process.exit(2);
}
if (asked.help) {
  console.log(USAGE);
  process.exit(0);
}
if (asked.proxy) measureBuild(asked.proxy);

const { names, quick, together, direct, json, changes } = asked;
const [loadAtStart] = os.loadavg();
const sideBySide = names.filter((name) => together && groupOf(name) === 'modelled');
const singly = names.filter((name) => !sideBySide.includes(name)).map((name) => [name]);
const rows = [];
for (const batch of [sideBySide, ...singly]) rows.push(...(await runBatch(batch, asked)));

const results = rows.flatMap((row) => row.results);
const failures = rows.flatMap((row) => row.failure ?? []);
const report = [
  `${hardware()}; load average ${loadAtStart.toFixed(2)} at the start.`,
  stealNote(rows),
  changes && `With ${changes}.`,
  quick && 'A quick run: its figures are not for comparison.',
  resultTable(results),
  raceTable(rows),
  runTable(rows),
  ...failures,
];
console.log(report.filter(Boolean).join('\n\n'));
if (json !== undefined) {
  const saved = { version: 2, hardware: hardware(), changes, quick, direct, results, failures };
  writeFileSync(json, `${JSON.stringify(saved, undefined, 2)}\n`);
}
process.exitCode = failures.length > 0 ? 1 : 0;
