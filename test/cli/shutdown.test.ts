import { expect, test } from 'vitest';
import { expectBody } from '../frontend/rig.js';
import { Cli, startCli } from '../support/cli.js';
import { articleText, toBlock } from '../support/client.js';
import { startProvider } from '../support/provider.js';

test('SIGTERM finishes commands in flight, says QUIT to the provider and saves the counts', async () => {
  const provider = await startProvider({ groups: { a: 1 } });
  const article = provider.addArticle({ size: 700_000 });
  const config = { backends: [provider.backend({ quota: '500 KB' })], timeouts: { shutdown: '1h' } };
  const cli = await startCli(config);
  const [idle, downloader, poster] = await Promise.all([cli.connect(), cli.connect(), cli.connect()]);
  expect(await poster.code('POST')).toBe(340);
  const held = provider.hold('BODY');
  const body = downloader.command(`BODY ${article.id}`);
  await held.reached();

  const exited = cli.stop();
  expect(String(await idle.waitForClose())).toMatch(/^400 .*shutting down/);
  await expect(cli.connect()).rejects.toThrow('ECONNREFUSED');
  poster.write(toBlock(articleText({ Newsgroups: 'a' })));
  expect(await poster.code('.')).toBe(240);
  held.release();
  expectBody(await body, article);
  expect(await exited).toEqual({ code: 0, signal: null });
  expect(provider.connections.map(({ commands }) => commands.at(-1))).toEqual(['QUIT', 'QUIT']);

  // Only the article that was in flight can have used up the quota.
  const next = await startCli(config, { dir: cli.dir });
  await next.waitForLog('backend has used up its configured quota');
});

test('a provider that never answers cannot keep it beyond timeouts.shutdown', async () => {
  const provider = await startProvider({ groups: { a: 1 } });
  const cli = await startCli({ backends: [provider.backend()], timeouts: { shutdown: '2s', reply: '1h' } });
  const held = provider.hold(/^(?:BODY|QUIT)/);
  const client = await cli.connect();
  client.send('BODY <1@a>');
  await held.reached();
  cli.signal('SIGINT');
  // Missing the deadline is an exit with code 1.
  expect(await cli.exited).toEqual({ code: 0, signal: null });
  expect(cli.logs.at(-1)?.msg).toBe('stopped');
  expect(String(await client.waitForClose())).not.toMatch(/^(?:2|430)/);
});

test('SIGTERM during start-up is an orderly stop too', async () => {
  const provider = await startProvider();
  const env = { NNTP_SERVER_0_HOST: `127.0.0.1:${provider.port}` };
  const cli = new Cli({ env, args: ['--threads', '2', '--port', '0', '--admin-port', '0'] });
  await cli.waitForLog('worker started');
  expect(await cli.stop()).toEqual({ code: 0, signal: null });
  expect(cli.logs.at(-1)?.msg).toBe('stopped');
});
