import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { tempDir } from '../support/cleanup.js';
import { Cli, runCli } from '../support/cli.js';
import { configText, type Config } from '../support/config.js';
import { startProvider } from '../support/provider.js';

/** Resolves to what it said, having checked that it failed without a stack trace. */
async function failedStart(config: Config, ...args: string[]) {
  const dir = tempDir();
  writeFileSync(join(dir, 'proxy.yaml'), configText(config));
  const { code, stdout, stderr } = await runCli(args, { dir });
  expect(code).toBe(1);
  expect(stdout + stderr).not.toMatch(/\bat .*:\d+:\d+|node:internal|"ready"/);
  return stderr;
}

test('a bad config gives every error at once, with file, line, column and cause', async () => {
  const said = await failedStart('backends:\n  - host: 127.0.0.1\n    port: 70000\n    pipline: 2');
  expect(said).toMatch(/proxy\.yaml:3:11.*65535/);
  expect(said).toMatch(/proxy\.yaml:4:5.*pipeline/);
});

test.each([
  ['clients', (port: number) => ({ listen: [{ host: '127.0.0.1', port }] })],
  ['the admin side', (port: number) => ({ admin: { port } })],
])('a port for %s that is in use is named', async (_, config) => {
  const provider = await startProvider();
  const squatter = await startProvider();
  const said = await failedStart({ backends: [provider.backend()], ...config(squatter.port) });
  expect(said).toContain(String(squatter.port));
  expect(said).toMatch(/in use|is using/);
});

test('a config file that does not exist is named', async () => {
  expect(await failedStart({}, '-c', 'absent.yaml')).toContain('absent.yaml');
});

test('a mistyped subcommand does not start the proxy', async () => {
  expect(await failedStart({}, 'chekc')).toContain("unknown command 'chekc'");
});

test('output that nobody reads any more is no cause for a stack trace', async () => {
  const cli = new Cli({ args: ['init'] });
  cli.child.stdout.destroy();
  expect([(await cli.exited).code, cli.stderr]).toEqual([0, '']);
});
