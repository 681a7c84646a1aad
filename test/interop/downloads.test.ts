import { createHash, randomBytes } from 'node:crypto';
import { copyFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { tempDir } from '../support/cleanup.js';
import { startCli } from '../support/cli.js';
import { connect } from '../support/client.js';
import { Program } from '../support/program.js';
import { startProvider } from '../support/provider.js';
import { startProxy } from '../support/proxy.js';
import { BINARIES, DOWNLOADER, postWithNyuu, startNzbget } from './binaries.js';
import { freePort, startInn } from './inn.js';

const FETCH = /^(ARTICLE|BODY) /;

test('Nyuu posts 50 MB, and NZBGet fetches it back with 20 connections over a pool of 4', async () => {
  const inn = await startInn({ groups: [BINARIES] });
  const proxy = await startProxy({ backends: [inn.backend({ max_connections: 4 })], users: [DOWNLOADER] });
  const { nzb, hash, parts } = await postWithNyuu(proxy.port, 50_000_000, 250_000);
  expect(proxy.snapshot().counters.users.get(DOWNLOADER.name)?.posts).toBe(parts);
  const loginsBefore = proxy.snapshot().counters.logins.ok;

  expect(await startNzbget(proxy.port, nzb, 20).finish()).toEqual({ hash, complaints: [] });
  expect(proxy.snapshot().counters.logins.ok - loginsBefore).toBe(20);
  expect(inn.total).toBeLessThanOrEqual(4);
});

test('NZBGet completes a file spread over three providers while one is killed and restarted', async () => {
  const origin = await startProvider({ groups: { [BINARIES]: 0 } });
  const { nzb, hash, parts } = await postWithNyuu(origin.port, 9_000_000, 100_000);
  const providers = await Promise.all([0, 1, 2].map(() => startProvider({ groups: { [BINARIES]: 0 } })));
  [...origin.store.articles.values()].forEach((part, index) => providers[index % 3].store.add(part.id, part));
  const backends = providers.map((provider, index) =>
    provider.backend({ max_connections: 3, tier: index >> 1 }),
  );
  const proxy = await startProxy({ backends, users: [DOWNLOADER], timeouts: { queue: '1s' } });

  // It dies halfway through the fifth part that only it has.
  const [, victim] = providers;
  let served = 0;
  victim.intercept(FETCH, async (turn) => {
    if (!turn.perform().block || ++served !== 5) return;
    await turn.send(turn.usual().subarray(0, 50_000));
    await victim.stop();
  });
  const download = startNzbget(proxy.port, nzb, 8);
  const turnedAway = () =>
    [...proxy.snapshot().counters.commands.values()].some(({ results }) => results.failed > 0);
  await vi.waitUntil(turnedAway, { timeout: 60_000 });
  expect(download.program.running).toBe(true);
  await victim.restart();

  expect((await download.finish()).hash).toBe(hash);
  const hits = providers.map(({ name }) => proxy.snapshot().counters.backends.get(name)?.hits);
  expect(Math.min(...hits)).toBeGreaterThanOrEqual(parts / 3);
});

test('20 reloads during an NZBGet download lose nothing', async () => {
  const provider = await startProvider({ groups: { [BINARIES]: 0 } });
  const { nzb, hash, parts } = await postWithNyuu(provider.port, 10_000_000, 25_000);
  await provider.until(() => provider.open === 0);
  provider.peak = 0;
  const config = (version: number) => ({
    backends: [
      provider.backend({
        name: `main${version >> 2}`,
        max_connections: 4 - (version % 3),
        pipeline: 1 + (version % 4),
      }),
    ],
    users: [
      { ...DOWNLOADER, rate: `${100 + version} MB/s` },
      { name: `guest${version}`, password: 'guest-secret' },
    ],
    greeting: `Version ${version}`,
  });
  const cli = await startCli(config(0));

  // The provider sits on a reply throughout each reload, so none can miss the download.
  let held = provider.hold(FETCH);
  const download = startNzbget(cli.port, nzb, 8);
  for (let version = 1; version <= 20; version++) {
    await held.reached();
    cli.writeConfig(config(version));
    cli.signal('SIGHUP');
    await cli.waitForLog('reloaded', version);
    held.release();
    held = provider.hold(FETCH);
  }
  held.release();

  expect(await download.finish()).toEqual({ hash, complaints: [] });
  expect(provider.received(FETCH)).toHaveLength(parts);
  expect(provider.peak).toBeLessThanOrEqual(4);
  expect((await cli.connect()).greeting.line).toContain('Version 20');
});

test("NZBGet downloads from its own test server, whose replies are not quite the RFC's", async () => {
  const [dir, port, bytes] = [tempDir(), await freePort(), randomBytes(2_000_000)];
  writeFileSync(join(dir, 'sample.bin'), bytes);
  new Program('nzbget', ['--nserv', '-d', dir, '-b', '127.0.0.1', '-p', `${port}`, '-z', '100000']);
  (await vi.waitFor(() => connect(port), { timeout: 25_000 })).close();
  // NZBGet names a download after its NZB.
  const nzb = join(tempDir(), 'sample.nzb');
  copyFileSync(join(dir, 'sample.bin.nzb'), nzb);
  const proxy = await startProxy({
    backends: [{ host: '127.0.0.1', port, max_connections: 2 }],
    users: [DOWNLOADER],
  });
  const hash = createHash('sha256').update(bytes).digest('hex');
  expect(await startNzbget(proxy.port, nzb, 4).finish()).toEqual({ hash, complaints: [] });
});
