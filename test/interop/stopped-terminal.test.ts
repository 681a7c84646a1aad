import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { eventually } from '../ledger/rig.js';
import { tempDir } from '../support/cleanup.js';
import { MAIN } from '../support/cli.js';
import { connect } from '../support/client.js';
import { configText } from '../support/config.js';
import { startProvider } from '../support/provider.js';
import { openTerminal } from './terminal.js';

test('a terminal stopped by Ctrl-S holds up neither clients nor SIGTERM, and gets its lines later', async () => {
  const home = tempDir();
  const provider = await startProvider({ groups: { 'misc.test': 1 } });
  writeFileSync(join(home, 'proxy.yaml'), configText({ backends: [provider.backend()] }));
  const script = '"$@" & echo $! > pid; wait $!; echo $? > code';
  const terminal = await openTerminal(home, ['sh', '-c', script, 'sh', process.execPath, MAIN]);
  const port = Number(/ listening .*port=(\d+)/.exec(await terminal.see(/ready/))?.[1]);
  const read = (name: string) => readFileSync(join(home, name), 'utf8').trim();
  const pid = Number(read('pid'));

  await terminal.press('C-s');
  process.kill(pid, 'SIGHUP');
  expect(await (await connect(port)).code('GROUP misc.test')).toBe(211);
  expect(await terminal.see(/ready/)).not.toContain('reloaded');
  await terminal.press('C-q');
  await terminal.see(/reloaded/);

  await terminal.press('C-s');
  process.kill(pid, 'SIGTERM');
  await eventually(() => expect(read('code')).toBe('0'));
});
