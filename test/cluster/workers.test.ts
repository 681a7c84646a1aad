import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer, type AddressInfo } from 'node:net';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { eventually } from '../ledger/rig.js';
import { cleanUp, tempDir } from '../support/cleanup.js';
import { runCli, startCli } from '../support/cli.js';
import { articleText, connect } from '../support/client.js';
import { configText } from '../support/config.js';
import { startProvider } from '../support/provider.js';
import { admin, ADMIN, connectToWorker, Downloader, LOGIN, workerPids } from './load.js';

const ANN = { name: LOGIN.username, password: LOGIN.password };

/** Two workers, and a session of Ann's on each. */
async function start(backend: object = {}, more: object = {}) {
  const provider = await startProvider({ name: 'main', groups: { 'misc.test': 1 } });
  const article = provider.addArticle({ size: 10_000 });
  const config = {
    threads: 2,
    admin: ADMIN,
    backends: [provider.backend({ ...backend })],
    users: [ANN],
    ...more,
  };
  const cli = await startCli(config);
  const [a, b] = [await connectToWorker(cli, LOGIN), await connectToWorker(cli, LOGIN)];
  expect([a.pid, b.pid].sort()).toEqual(workerPids(cli).sort());
  return { provider, article, config, cli, a, b };
}

async function takenPort() {
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  cleanUp(() => server.close());
  return (server.address() as AddressInfo).port;
}

describe('two workers', () => {
  it('take turns on an account of one connection', async () => {
    const { provider, article, a, b } = await start({ max_connections: 1 });
    const downloaders = [a, b].map(({ client }) => new Downloader(client, [article], 2));
    await Promise.all(downloaders.map((downloader) => downloader.fetches(20)));
    expect(provider.peak).toBe(1);
  });

  it('give the whole cap to the one with demand, warm connections included', async () => {
    const { provider, a, b } = await start({ max_connections: 4, min_connections: 4, pipeline: 1 });
    for (const { client } of [a, b]) {
      const commands = [1, 2, 3, 4].map(() => `BODY ${provider.addArticle().id}`);
      const held = provider.hold('BODY');
      const replies = client.pipeline(commands);
      await held.reached(4);
      held.release();
      expect((await replies).map(({ code }) => code)).toEqual([222, 222, 222, 222]);
    }
    expect(provider.peak).toBe(4);
  });

  it("hold a user's limits together", async () => {
    const { cli, article, a, b } = await start(
      {},
      { users: [{ ...ANN, max_connections: 2, quota: '25 KB' }] },
    );
    const third = await cli.connect();
    expect((await third.login(LOGIN.username, LOGIN.password)).line).toMatch(/too many connections/i);

    for (const { client } of [a, a, b]) expect(await client.code(`BODY ${article.id}`)).toBe(222);
    // Each request makes the workers report: the first gathers their counts, the second spreads the sum.
    await admin(cli, '/api/usage');
    expect((await admin(cli, '/api/usage')).users[0].used).toBeGreaterThan(30_000);
    for (const { client } of [a, b]) expect(await client.code(`BODY ${article.id}`)).toBe(400);
  });

  it("hold a user's rate together", async () => {
    const { provider, a, b } = await start({}, { users: [{ ...ANN, rate: '1 MB/s' }] });
    const article = provider.addArticle({ size: 1_000_000 });
    const startedAt = performance.now();
    await Promise.all([a, b].map(({ client }) => client.command(`BODY ${article.id}`)));
    // With a rate each they would take 0.75 s, with one between them 1.75 s less what the first moments allow.
    expect(performance.now() - startedAt).toBeGreaterThan(1000);
  });

  it('are added up in the status, and each can have a session ended', async () => {
    const { cli, article, a, b } = await start();
    for (const { client } of [a, b]) await client.command(`BODY ${article.id}`);
    const status = await admin(cli, '/api/status');
    expect(status).toMatchObject({
      sessions: 2,
      workers: [0, 1].map((id) => ({ id, sessions: 1 })),
      backends: [{ state: 'up', hits: 2, maxConnections: 10, usage: { used: status.traffic.fromProviders } }],
      users: [{ name: 'ann', sessions: 2 }],
    });
    for (const { id, client } of [a, b]) {
      expect(await admin(cli, `/api/sessions/${id}`, 'DELETE')).toEqual({ ok: true });
      await client.waitForClose();
    }
  });

  it('forget a miss when the article is posted through the other', async () => {
    const { a, b } = await start({}, { cache: { miss_age: '1h' } });
    const id = '<late@example.test>';
    expect(await a.client.code(`BODY ${id}`)).toBe(430);
    expect((await b.client.post(articleText({ Newsgroups: 'misc.test', 'Message-ID': id }))).code).toBe(240);
    await eventually(async () => expect(await a.client.code(`BODY ${id}`)).toBe(222));
  });

  it('share the disk cache', async () => {
    const { provider, cli, article, a, b } = await start(
      {},
      { cache: { disk: { path: 'cache', size: '100 MB' } } },
    );
    await a.client.command(`BODY ${article.id}`);
    await eventually(async () =>
      expect((await admin(cli, '/api/status')).cache.diskBytes).toBeGreaterThan(0),
    );
    expect((await b.client.command(`BODY ${article.id}`)).block).toEqual(article.body);
    expect(provider.received('BODY')).toHaveLength(1);
  });

  it('reload together or not at all, and log through the primary', async () => {
    const { provider, cli, config, a, b } = await start();
    const users = [{ name: 'bob', password: 'bob-secret' }];
    const listen = [0, await takenPort()].map((port) => ({ host: '127.0.0.1', port }));
    cli.writeConfig({ ...config, users, listen });
    expect((await admin(cli, '/api/reload', 'POST')).error).toMatch(/^Cannot listen on 127.0.0.1/);
    for (const { client } of [a, b]) expect(await client.code('STAT <1@misc.test>')).toBe(223);

    cli.writeConfig({ ...config, users, threads: 3 });
    // As a terminal would, to the whole process group.
    void cli.kill('SIGHUP');
    await Promise.all([a.client.waitForClose(), b.client.waitForClose(), cli.waitForLog('reloaded')]);
    expect(cli.findLogs('threads changes only with a restart')).toHaveLength(1);
    expect(cli.findLogs('worker ended')).toEqual([]);

    const bob = await cli.connect({ login: { username: 'bob', password: 'bob-secret' } });
    provider.interceptOnce('STAT', () => '205 a reply that cannot answer it');
    expect(await bob.code('STAT <1@misc.test>')).toBe(223);
    const { worker } = await cli.waitForLog(({ level, worker }) => level === 'warn' && worker !== undefined);
    expect(JSON.stringify((await admin(cli, '/api/status')).problems)).toContain(`worker=${worker}`);
    for (const line of cli.stdout.trim().split('\n')) expect(line.match(/"time":/g)).toHaveLength(1);
  });

  it('move their port to an address that overlaps the old one', async () => {
    const { cli, config } = await start();
    cli.writeConfig({ ...config, listen: [{ host: '::ffff:127.0.0.1', port: cli.port }] });
    expect(await admin(cli, '/api/reload', 'POST')).toEqual({ ok: true, notes: [] });
    const pids = [(await connectToWorker(cli)).pid, (await connectToWorker(cli)).pid];
    expect(pids.sort()).toEqual(workerPids(cli).sort());
  });
});

describe('a worker that is killed', () => {
  it('is replaced, its slots and sessions come back, and no counter falls', async () => {
    const { provider, cli, article, a, b } = await start(
      { max_connections: 1 },
      { users: [{ ...ANN, max_connections: 2 }] },
    );
    await a.client.command(`BODY ${article.id}`);
    const before = await admin(cli, '/api/status');
    const held = provider.hold('BODY', { times: 1 });
    a.client.send(`BODY ${article.id}`);
    await held.reached();
    process.kill(a.pid, 'SIGKILL');

    expect(await b.client.code(`BODY ${article.id}`)).toBe(222);
    const { worker } = await cli.waitForLog('worker ended');
    expect(await cli.waitForLog('worker started', 3)).toMatchObject({ worker });
    await connect(cli, { login: LOGIN });
    const after = await admin(cli, '/api/status');
    expect(after.backends[0].hits).toBe(2);
    expect(after.commands).toBeGreaterThan(before.commands);
    expect(provider.peak).toBe(1);
  });

  it('comes back on the same port with the same backends disabled, also when all died', async () => {
    const { provider, cli, a, b } = await start();
    await admin(cli, '/api/backends/main/disable', 'POST');
    await provider.until(() => provider.open === 0);
    const { total } = provider;
    for (const { pid } of [a, b]) process.kill(pid, 'SIGKILL');
    await cli.waitForLog('worker started', 4);
    const logIn = () => connect(cli, { login: LOGIN });
    for (let worker = 0; worker < 2; worker++) await expect(logIn()).rejects.toThrow(/400 .*disabled/);
    expect(provider.total).toBe(total);
    await admin(cli, '/api/backends/main/enable', 'POST');
    for (const client of [await logIn(), await logIn()])
      expect(await client.code('STAT <1@misc.test>')).toBe(223);
  });
});

describe('the instance', () => {
  it('finishes commands, says QUIT and saves the counts on a signal to the process group', async () => {
    const { provider, cli, article, a, b } = await start();
    const other = provider.addArticle({ size: 10_000 });
    const held = provider.hold('BODY');
    const replies = [a.client.code(`BODY ${article.id}`), b.client.code(`BODY ${other.id}`)];
    await held.reached(2);
    const connections = held.turns.map(({ connection }) => connection);
    const exited = cli.kill('SIGTERM');
    await cli.waitForLog('stopping');
    held.release();
    expect(await Promise.all(replies)).toEqual([222, 222]);
    expect(await exited).toEqual({ code: 0, signal: null });
    expect(connections.map(({ commands }) => commands.at(-1))).toEqual(['QUIT', 'QUIT']);
    const { counts } = JSON.parse(readFileSync(join(cli.dir, 'state/usage.json'), 'utf8'));
    expect(counts['user:ann'].used).toBeGreaterThan(20_000);
  });

  it('shows its status and stops although a worker hangs', async () => {
    const { cli, a } = await start({}, { timeouts: { shutdown: '3s' } });
    process.kill(a.pid, 'SIGSTOP');
    expect((await admin(cli, '/api/status')).workers).toHaveLength(2);
    expect(await cli.stop()).toEqual({ code: 0, signal: null });
    expect(cli.findLogs(/did not stop within timeouts.shutdown/)).not.toEqual([]);
  });

  it('leaves no worker behind when the primary is killed', async () => {
    const { provider, cli, a, b } = await start({ min_connections: 2 });
    await provider.until(() => provider.open === 2);
    cli.signal('SIGKILL');
    await Promise.all([a.client.waitForClose(), b.client.waitForClose()]);
    await provider.until(() => provider.open === 0);
    await expect(connect(cli)).rejects.toThrow('ECONNREFUSED');
  });

  it('says once that its port is taken', async () => {
    const [dir, port] = [tempDir(), await takenPort()];
    const backends = [(await startProvider()).backend()];
    writeFileSync(join(dir, 'proxy.yaml'), configText({ backends, listen: [{ host: '127.0.0.1', port }] }));
    expect(await runCli(['--threads', '3'], { dir })).toEqual({
      code: 1,
      stdout: '',
      stderr: `Cannot listen on 127.0.0.1 port ${port}: another program is using it\n`,
    });
  });
});
