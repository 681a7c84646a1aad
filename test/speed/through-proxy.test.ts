import { expect, it } from 'vitest';
import { samplesOf, TOKEN, WITH_TOKEN } from '../admin/http.js';
import { ALICE, startServing } from '../admin/serving.js';
import { startStaged } from '../admin/staged.js';
import { runCli } from '../support/cli.js';
import { startProvider, type ProviderOptions } from '../support/provider.js';
import { startProxy } from '../support/proxy.js';

/** An article of this size takes minutes at 1 KB/s, so a test that ends was not held to that. */
const LARGE = 300_000;

it.each<[string, ProviderOptions, object]>([
  ['plain', {}, {}],
  ['TLS', { tls: 'implicit' }, {}],
  ['STARTTLS', { tls: 'starttls' }, {}],
  ['compressed', { compress: true }, { compress: true }],
])('a %s reply arrives unchanged while the limit comes and goes', async (_, options, keys) => {
  const provider = await startProvider(options);
  const articles = Array.from({ length: 6 }, () => provider.addArticle({ size: LARGE }));
  const config = { backends: [provider.backend({ max_connections: 1, ...keys })] };
  const proxy = await startProxy(config);
  const client = await proxy.connect();
  const fetch = async () => {
    const some = articles.splice(0, 2);
    const replies = await client.pipeline(some.map(({ id }) => `BODY ${id}`));
    expect(replies.map(({ block }, index) => block.equals(some[index].body))).toEqual([true, true]);
  };
  await fetch();
  await proxy.reload({ ...config, limits: { rate: keys['compress'] ? '200 KB/s' : '4 MB/s' } });
  await fetch();
  await proxy.reload({ ...config, limits: { rate: '1 KB/s' } });
  const slow = fetch();
  await provider.until(() => provider.received('BODY').length >= 5);
  await proxy.reload(config);
  await slow;
  expect(provider.total).toBe(1);
});

it('a low limit is not taken for a slow provider, nor does it run out timeouts.queue', async () => {
  const provider = await startProvider();
  const articles = Array.from({ length: 4 }, () => provider.addArticle({ size: 40_000 }));
  const proxy = await startProxy({
    backends: [provider.backend({ max_connections: 1, pipeline: 1 })],
    users: articles.map((_, index) => ({ name: `user${index}`, password: 'secret' })),
    limits: { rate: '80 KB/s' },
    timeouts: { queue: '700ms' },
  });
  const clients = await Promise.all(articles.map(() => proxy.connect()));
  for (const [index, client] of clients.entries()) await client.login(`user${index}`, 'secret');
  const startedAt = performance.now();
  const codes = await Promise.all(clients.map((client, index) => client.code(`BODY ${articles[index].id}`)));

  expect(codes).toEqual([222, 222, 222, 222]);
  expect(performance.now() - startedAt).toBeGreaterThan(1400);
  const { backends, counters } = proxy.snapshot();
  expect(backends[0]).toMatchObject({ state: 'up', measured: { bytesPerSecond: undefined } });
  const unblemished = { hedges: 0, redials: 0, retries: 0, timed: { bytes: 0 } };
  expect(counters.backends.get(provider.name)).toMatchObject(unblemished);
  expect(provider.total).toBe(1);
});

it('the time that bytes wait for the limit is no silence of the provider', async () => {
  const provider = await startProvider();
  const { id } = provider.addArticle({ size: 700 });
  const backends = [provider.backend()];
  const proxy = await startProxy({ backends, limits: { rate: '300 B/s' }, timeouts: { reply: '400ms' } });
  expect(await (await proxy.connect()).code(`BODY ${id}`)).toBe(222);
  expect(provider.received('BODY')).toHaveLength(1);
});

it('a reply that waits for the limit is not lost when the provider closes behind it', async () => {
  const provider = await startProvider();
  const { id, body } = provider.addArticle({ size: 20_000 });
  provider.intercept('BODY', async (turn) => {
    await turn.send(turn.usual());
    turn.connection.close();
  });
  const proxy = await startProxy({ backends: [provider.backend()], limits: { rate: '100 KB/s' } });
  expect((await (await proxy.connect()).command(`BODY ${id}`)).block.equals(body)).toBe(true);
  expect(provider.received('BODY')).toHaveLength(1);
});

it('cache hits are free', async () => {
  const provider = await startProvider();
  const { id } = provider.addArticle({ size: LARGE });
  const config = { backends: [provider.backend()], cache: { memory: '16 MB' } };
  const proxy = await startProxy(config);
  const client = await proxy.connect();
  await client.code(`BODY ${id}`);
  await proxy.reload({ ...config, limits: { rate: '1 KB/s' } });
  for (let round = 0; round < 3; round++) expect(await client.code(`BODY ${id}`)).toBe(222);
});

it('an override reaches the workers, outlasts a reload, is shown, and can be lifted', async () => {
  const { cli, ask, block, gap } = await startServing({ threads: 2, limits: { rate: '1 KB/s' } });
  const shown = async () => (await ask('/api/status')).json.speedLimit;
  const clients = [await cli.connect(), await cli.connect()];
  for (const client of clients) await client.login(ALICE.username, ALICE.password);
  const codes = Promise.all(clients.map((client) => client.code(`BODY ${gap.id}`)));
  await block.until(() => block.received('BODY').length > 0);

  const answer = await ask('POST /api/speed-limit?rate=5MB/s&for=1h', WITH_TOKEN);
  expect(answer.json).toEqual({ ok: true, notes: [] });
  expect(await codes).toEqual([222, 222]);
  await ask('POST /api/reload', WITH_TOKEN);
  expect(await shown()).toMatchObject({ rate: 5e6, source: 'override' });
  expect(samplesOf((await ask('/metrics')).text).speed_limit_bytes_per_second).toBe(5e6);
  const env = { NNTP_PROXY_ADMIN_PORT: String(cli.adminPort), NNTP_PROXY_ADMIN_TOKEN: TOKEN };
  expect((await runCli(['status'], { env })).stdout).toMatch(
    /Speed limit +5 MB\/s, overridden for another 59m/,
  );

  await ask('DELETE /api/speed-limit', WITH_TOKEN);
  expect(await shown()).toEqual({ rate: 1000, source: 'limits.rate', until: null });
});

it('a bad override is refused with its cause', async () => {
  const { ask, control } = await startStaged();
  const causes = {
    'rate=5MB/s': 'needs a rate and a time',
    'for=1h': 'needs a rate and a time',
    'rate=fast&for=1h': 'rate: expected a rate above 0',
    'rate=0&for=1h': 'or unlimited',
    'rate=5&for=1h': 'at least 1 KB/s',
    'rate=5MB/s&for=60': 'for: expected a time with its unit',
    'rate=5MB/s&for=0': 'from 1s to 7d',
    'rate=5MB/s&for=8d': 'from 1s to 7d',
  };
  for (const [query, cause] of Object.entries(causes)) {
    const { status, json } = await ask(`POST /api/speed-limit?${query}`, WITH_TOKEN);
    expect([status, json.error]).toEqual([400, expect.stringContaining(cause)]);
  }
  expect(control.overrideSpeed).not.toHaveBeenCalled();
  await ask('POST /api/speed-limit?rate=unlimited&for=7d', WITH_TOKEN);
  expect(control.overrideSpeed).toHaveBeenCalledWith({ rate: null, duration: 7 * 86_400_000 });
});
