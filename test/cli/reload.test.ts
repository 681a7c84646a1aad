import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ALICE, BOB, times, USERS } from '../frontend/rig.js';
import { ask, TOKEN, WITH_TOKEN } from '../admin/http.js';
import { tempDir } from '../support/cleanup.js';
import { Cli, startCli } from '../support/cli.js';
import { articleText, connect } from '../support/client.js';
import { configText, type Config } from '../support/config.js';
import { startProvider } from '../support/provider.js';

/** Resolves to the log line that tells how it went. */
function reload(cli: Cli, config?: Config) {
  const outcome = ({ msg }: { msg: string }) => msg.startsWith('reload');
  const before = cli.findLogs(outcome).length;
  if (config) cli.writeConfig(config);
  cli.signal('SIGHUP');
  return cli.waitForLog(outcome, before + 1);
}

test('SIGHUP changes backends, routes, users and limits under live sessions', async () => {
  const [old, office] = [
    await startProvider({ groups: { a: 3 } }),
    await startProvider({ groups: { local: 1 } }),
  ];
  const cli = await startCli({ backends: [old.backend()], users: USERS });
  const [alice, bob] = [await cli.connect({ login: ALICE }), await cli.connect({ login: BOB })];
  await alice.pipeline(['GROUP a', 'NEXT']);
  expect(await alice.code('GROUP local')).toBe(411);

  const carol = { name: 'carol', password: 'carol-secret' };
  const outcome = await reload(cli, {
    backends: [old.backend(), office.backend()],
    routes: [{ groups: 'local', backends: [office.name] }, { backends: [old.name] }],
    users: [USERS[0], carol],
    limits: { post_size: 200 },
  });
  expect(outcome.msg).toBe('reloaded');
  expect(String(await bob.waitForClose())).toMatch(/^400 /);
  expect((await (await cli.connect()).login(BOB.username, BOB.password)).code).toBe(481);
  expect((await (await cli.connect()).login(carol.name, carol.password)).code).toBe(281);
  expect((await alice.command('NEXT')).line).toBe('223 3 <3@a>');
  expect(await alice.code('GROUP local')).toBe(211);
  expect((await alice.post(articleText({ Newsgroups: 'local' }, 'x'.repeat(200)))).code).toBe(441);
  expect(old.total, 'an unchanged backend keeps its connection').toBe(1);

  // A removed backend finishes its command in flight, and is then left with QUIT.
  const held = old.hold('BODY');
  const body = alice.command('BODY <1@a>');
  await held.reached();
  await reload(cli, { backends: [office.backend()], users: [USERS[0]] });
  held.release();
  expect((await body).lines).toEqual(['The body of <1@a>']);
  await old.until(() => old.open === 0);
  expect(old.commands.at(-1)).toBe('QUIT');
  expect(await alice.code('GROUP a')).toBe(411);
});

test('old and new connections together stay within the cap, and readers notice nothing', async () => {
  const provider = await startProvider({ groups: { a: 5, b: 5 }, login: ALICE, compress: true });
  const config = (backend: Record<string, unknown>) => ({ backends: [provider.backend(backend)] });
  const cli = await startCli(config({ max_connections: 3 }));
  let reloading = true;
  const readers = times(8, async (index) => {
    const group = index % 2 ? 'a' : 'b';
    const client = await cli.connect();
    await client.command(`GROUP ${group}`);
    while (reloading) {
      const replies = await client.pipeline(['BODY 2', 'NEXT', `BODY <5@${group}>`]);
      expect(replies.map(({ line }) => line)).toEqual([
        `222 2 <2@${group}>`,
        `223 3 <3@${group}>`,
        `222 0 <5@${group}>`,
      ]);
    }
  });
  const changes = async () => {
    for (const compress of [true, false, true, false, true]) {
      const before = provider.total;
      await reload(cli, config({ max_connections: compress ? 2 : 3, compress }));
      await provider.until(() => provider.connections.slice(before).some(({ group }) => group));
    }
    await provider.until(
      () => provider.open === 2 && provider.openConnections.every(({ compressed }) => compressed),
    );
    reloading = false;
  };
  await Promise.all([changes(), ...readers]);
  expect(provider.peak).toBeLessThanOrEqual(3);
});

test('a listener is added and removed without ending its sessions', async () => {
  const provider = await startProvider({ groups: { a: 1 } });
  const backends = [provider.backend()];
  const cli = await startCli({ backends });
  const { port } = cli;
  const early = await cli.connect();
  await reload(cli, { backends, listen: [{ host: '::1', port }] });
  expect(await (await connect(port, { host: '::1' })).code('STAT <1@a>')).toBe(223);
  await expect(connect(port)).rejects.toThrow('ECONNREFUSED');
  expect(await early.code('STAT <1@a>')).toBe(223);
  expect(cli.findLogs('listening').at(-1)).toMatchObject({ host: '::1', port });
});

test('a bad file, or a port in use, changes nothing and says why', async () => {
  const provider = await startProvider({ groups: { a: 1 } });
  const backends = [provider.backend()];
  const cli = await startCli({ backends, users: USERS });
  const bob = await cli.connect({ login: BOB });
  const fails = async (config: Config | undefined, reason: RegExp) => {
    expect(await reload(cli, config)).toMatchObject({ level: 'error', error: expect.stringMatching(reason) });
    expect(await bob.code('STAT <1@a>')).toBe(223);
    expect(await (await cli.connect({ login: BOB })).code('STAT <1@a>')).toBe(223);
  };
  const users = [USERS[0]];
  await fails(
    { backends: [provider.backend({ max_conections: 2 })], users },
    /proxy\.yaml:\d+:\d+.*max_connections/s,
  );
  await fails({ backends, users, listen: [{ host: '127.0.0.1', port: provider.port }] }, /another program/);
  await fails({ backends, users, admin: { port: provider.port } }, new RegExp(`${provider.port}`));
  writeFileSync(cli.configPath, 'backends: [\n');
  await fails(undefined, /proxy\.yaml:\d+:\d+/);
  writeFileSync(cli.configPath, '');
  await fails(undefined, /backends|provider/);
  expect((await reload(cli, { backends, users })).msg).toBe('reloaded');
});

test('the admin listener moves only with a reload that succeeds, and that reload gets its answer', async () => {
  const provider = await startProvider();
  const backends = [provider.backend()];
  const cli = await startCli({ backends, admin: { port: 0, token: TOKEN } });
  const listen = [{ host: '127.0.0.1', port: provider.port }];
  for (const port of [0, cli.adminPort]) {
    cli.writeConfig({ backends, listen, admin: { host: '::1', port, token: TOKEN } });
    expect((await ask(cli.adminPort, 'POST /api/reload', WITH_TOKEN)).status).toBe(422);
    expect((await ask(cli.adminPort, '/healthz')).status).toBe(200);
  }
  expect(cli.findLogs('the admin listener could not be restored')).toEqual([]);

  cli.writeConfig({ backends, admin: { host: '::1', port: 0 } });
  expect((await ask(cli.adminPort, 'POST /api/reload', WITH_TOKEN)).status).toBe(200);
  await expect(ask(cli.adminPort, '/healthz')).rejects.toThrow('ECONNREFUSED');
  const { port } = await cli.waitForLog('admin listening', 2);
  expect((await fetch(`http://[::1]:${port}/healthz`)).status).toBe(200);
});

test('a proxy.yaml that has vanished does not take its users with it', async () => {
  const provider = await startProvider();
  const dir = tempDir();
  writeFileSync(join(dir, 'proxy.yaml'), configText({ users: USERS }));
  const env = { NNTP_SERVER_0_HOST: `127.0.0.1:${provider.port}`, NNTP_PROXY_PORT: '0' };
  const cli = await new Cli({ dir, env, args: ['--admin-port', '0'] }).ready();
  rmSync(cli.configPath);
  expect(await reload(cli)).toMatchObject({ error: expect.stringContaining('proxy.yaml') });
  expect((await (await cli.connect()).login(BOB.username, 'wrong')).code).toBe(481);
});
