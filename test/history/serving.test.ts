import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import type { History } from '../../src/telemetry/history.js';
import { ask } from '../admin/http.js';
import { ALICE, startServing } from '../admin/serving.js';
import { eventually } from '../routing/rig.js';
import { runCli, startCli, type Cli } from '../support/cli.js';
import { totals } from './rig.js';

async function historyOf(cli: Cli): Promise<History> {
  return (await ask(cli.adminPort, '/api/history?days=2')).json;
}

function storedIn({ dir }: Cli) {
  const folder = join(dir, 'state', 'history');
  const files = existsSync(folder) ? readdirSync(folder).filter((file) => file.endsWith('.json')) : [];
  return files.map((file) => readFileSync(join(folder, file), 'utf8')).join('');
}

test('known traffic is summed over workers, survives a stop and a kill, and is printed', async () => {
  const { cli, config, gap } = await startServing({ threads: 2 });
  const [one, other] = [await cli.connect({ login: ALICE }), await cli.connect({ login: ALICE })];
  await one.pipeline([`BODY ${gap.id}`, 'STAT <2@misc.test>']);
  await other.pipeline(['ARTICLE <1@misc.test>', 'BODY <no@where>']);
  await cli.stop();

  const second = await startCli({ ...config, threads: 1 }, { dir: cli.dir });
  const history = await historyOf(second);
  expect(totals(history.backends)).toMatchObject({
    main: { hits: 2, misses: 2, fills: 0, outOfServiceSeconds: 0 },
    block: { hits: 1, misses: 1, fills: 1 },
  });
  for (const { bytes } of [totals(history.backends).block, totals(history.users).alice]) {
    expect(bytes).toBeGreaterThan(100_000);
    expect(bytes).toBeLessThan(102_000);
  }
  expect(totals(history.users).alice.articles).toBe(2);

  const printed = await runCli(['history', '--days', '2', '--admin-port', String(second.adminPort)]);
  expect(printed.stdout).toMatch(/^block +10\d kB +1 +1 +1 +0 .* 0s$/m);
  expect(printed.stdout).toMatch(/^alice +10\d kB +2$/m);

  await (await second.connect({ login: ALICE })).command(`BODY ${gap.id}`);
  // The second form is that of a run across midnight.
  await eventually(() => expect(storedIn(second)).toMatch(/"alice",\[(?:2\d{5},3|1\d{5},1)\]/));
  await second.kill();
  const { stdout, stderr } = await runCli(['history', '--json'], { dir: cli.dir });
  expect(totals(JSON.parse(stdout).users).alice.articles).toBe(3);
  expect(stderr).toContain('this was read from');
  expect(storedIn(second)).not.toMatch(/gap|misc\.test/);
});
