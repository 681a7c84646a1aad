import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { tempDir } from '../support/cleanup.js';
import { runCli, startCli } from '../support/cli.js';
import { configText } from '../support/config.js';
import { startProvider } from '../support/provider.js';

const env = { NNTP_PROXY_LOGLEVEL: 'debug' };
const inDays = (days: number) => new Date(Date.now() + days * 86_400_000).toISOString().slice(0, 10);

test('check warns of slips and of accounts near their end, passes, and leaves the counts alone', async () => {
  const dir = tempDir();
  const backends = [
    { name: 'ending', host: '127.0.0.1', expires: inDays(10) },
    { name: 'spent', host: '127.0.0.1', quota: '10 GB' },
    { name: 'fine', host: '127.0.0.1', quota: '10 GB', expires: inDays(20) },
  ];
  writeFileSync(join(dir, 'proxy.yaml'), configText({ backends, cache: { memory: 256 } }));
  mkdirSync(join(dir, 'state'));
  const count = (used: number) => ({ used, since: 0, edition: 0 });
  const counts = { 'backend:spent': count(9.5e9), 'backend:fine': count(8e9) };
  writeFileSync(join(dir, 'state/usage.json'), JSON.stringify({ version: 1, counts, unsettled: [] }));

  const { code, stdout } = await runCli(['check'], { dir, env });
  expect(stdout.trim().split('\n').slice(1)).toEqual([
    expect.stringMatching(/^Warning: NNTP_PROXY_LOGLEVEL: .*NNTP_PROXY_LOG_LEVEL/),
    expect.stringMatching(/^Warning: .*cache.memory: .*256 MB/),
    expect.stringMatching(/^Warning: backend ending expires in \d+ days/),
    'Warning: backend spent has used 95% of its quota',
  ]);
  expect([code, readdirSync(join(dir, 'state'))]).toEqual([0, ['usage.json']]);
});

test('warnings reach the log and the status at start, and follow the reload of a large file', async () => {
  const config = { backends: [(await startProvider()).backend()], admin: { port: 0 } };
  const cli = await startCli(config, { env });
  const status = async () => (await fetch(`http://127.0.0.1:${cli.adminPort}/api/status`)).json();
  const unknown = expect.stringContaining('NNTP_PROXY_LOGLEVEL');
  expect(cli.logs).toContainEqual(expect.objectContaining({ level: 'warn', msg: unknown }));
  expect(await status()).toMatchObject({ warnings: [unknown] });

  const large = { ...config, motd: 'A long message.\n'.repeat(2000) };
  cli.writeConfig({ ...large, cache: { memory: 256 } });
  cli.signal('SIGHUP');
  await cli.waitForLog('reloaded');
  const slip = expect.stringContaining('did you mean 256 MB');
  expect(cli.logs).toContainEqual(expect.objectContaining({ level: 'warn', msg: slip }));
  expect(await status()).toMatchObject({ warnings: [unknown, slip] });

  cli.writeConfig({ ...large, threads: 'many' });
  cli.signal('SIGHUP');
  await cli.waitForLog('reload failed; nothing changed');
  expect(cli.logs.at(-1)?.error).toMatch(/^\S*proxy.yaml:\d+:\d+: threads: expected a whole number/);
});

test('a backend whose way out is wrong is never dialled, and the others serve', async () => {
  const [open, hidden] = await Promise.all([startProvider(), startProvider()]);
  const article = open.addArticle({ size: 100 });
  const env = {
    NNTP_SERVER_0_HOST: `127.0.0.1:${hidden.port}`,
    NNTP_SERVER_0_SOCKS5: 'http://127.0.0.1:1080',
    NNTP_SERVER_1_HOST: `127.0.0.1:${open.port}`,
  };
  const cli = await startCli({}, { env });
  expect(await (await cli.connect()).code(`BODY ${article.id}`)).toBe(222);
  const { code, stdout } = await runCli(['check', '--connect'], { env });
  expect(stdout).toContain('Detail: no connection is made while NNTP_SERVER_0_SOCKS5 is wrong');
  expect([code, hidden.total]).toEqual([1, 0]);
});
