import { expect, test } from 'vitest';
import { ALICE, codesOf, eventually, startRig, times } from '../frontend/rig.js';
import { startProvider } from '../support/provider.js';
import { startProxy } from '../support/proxy.js';

test('a connection is logged in before it is used, and once for any number of clients', async () => {
  const { provider, proxy } = await startRig({ provider: { login: ALICE } });
  for (let round = 0; round < 5; round++) {
    const client = await proxy.connect();
    expect(await client.code('BODY <1@a>')).toBe(222);
    await client.quit();
  }
  expect(provider.received(/^(?:AUTHINFO|BODY|QUIT)/)).toEqual([
    'AUTHINFO USER alice',
    `AUTHINFO PASS ${ALICE.password}`,
    ...times(5, () => 'BODY <1@a>'),
  ]);
});

test('an idle connection is kept alive with DATE', async () => {
  const { provider, proxy } = await startRig({ health: { interval: '40ms' } });
  const client = await proxy.connect();
  await client.command('BODY <1@a>');
  const { commands } = provider.connections.at(-1)!;
  await provider.until(() => commands.slice(-3).join() === 'DATE,DATE,DATE');
  await client.command('BODY <2@a>');
  expect(commands).toContain('BODY <2@a>');
});

test.each([0, 2])('unused connections expire with QUIT despite keep-alives, down to %i', async (least) => {
  const { provider, proxy } = await startRig({
    backend: { max_connections: 4, min_connections: least, pipeline: 1 },
    timeouts: { connection_idle: '200ms' },
    health: { interval: '50ms' },
  });
  const held = provider.hold('BODY');
  const replies = (await proxy.connect()).pipeline(times(4, (index) => `BODY <${index + 1}@a>`));
  await held.reached(4);
  held.release();
  await replies;
  const used = held.turns.map((turn) => turn.connection);
  await provider.until(() => used.filter(({ open }) => open).length === least);
  const probes = provider.received('DATE').length;
  await provider.until(() => provider.received('DATE').length >= probes + 6);
  const closed = used.filter(({ open }) => !open);
  expect(closed.map(({ commands }) => commands.at(-1))).toEqual(times(4 - least, () => 'QUIT'));
});

test('min_connections are opened with no client, and replaced when they are lost', async () => {
  const { provider, status } = await startRig({ backend: { max_connections: 5, min_connections: 3 } });
  await eventually(() => status().connections.idle).toBe(3);
  expect(provider.total).toBe(3);
  provider.connections[1].close();
  await provider.until(() => provider.total === 4);
  await eventually(() => status().connections).toMatchObject({ idle: 3, opening: 0 });
  expect(provider.peak).toBe(3);
});

test('min_connections are opened once a provider that was down is back', async () => {
  const backend = { max_connections: 3, min_connections: 3 };
  const { provider, status } = await startRig({ backend, health: { interval: '300ms', failures: 1 } });
  await provider.stop();
  await eventually(() => status().state).toBe('down');
  await provider.restart();
  await eventually(status).toMatchObject({ state: 'up', connections: { idle: 3 } });
});

test('a connection that is closing counts toward the cap until its socket is closed', async () => {
  const { provider, proxy, status } = await startRig({ timeouts: { connection_idle: '100ms' } });
  const held = provider.hold('QUIT');
  const client = await proxy.connect();
  await held.reached();
  const reply = client.code('BODY <1@a>');
  await eventually(status).toMatchObject({ queued: 1, connections: { closing: 1, opening: 0 } });
  held.release();
  expect(await reply).toBe(222);
  expect([provider.total, provider.peak]).toEqual([2, 1]);
});

test('the cap holds while connections break under load', async () => {
  const { provider, proxy } = await startRig({
    provider: { groups: { a: 100 } },
    backend: { max_connections: 3 },
  });
  for (const number of [2, 14, 27, 45, 68, 93])
    provider.interceptOnce(`BODY <${number}@`, (turn) => turn.cut(-2));
  const replies = await Promise.all(
    times(10, async (tens) =>
      (await proxy.connect()).pipeline(times(10, (ones) => `BODY <${tens * 10 + ones + 1}@a>`)),
    ),
  );
  expect(codesOf(replies.flat())).toEqual(times(100, () => 222));
  expect(provider.total).toBeGreaterThan(3);
  expect(provider.peak).toBeLessThanOrEqual(3);
});

test('a backend that moves to another port waits for its old connections to close', async () => {
  const before = await startProvider({ name: 'main', groups: { a: 2 } });
  const after = await startProvider({ name: 'main', store: before.store });
  const proxy = await startProxy({ backends: [before.backend({ max_connections: 1 })] });
  const [first, second] = [await proxy.connect(), await proxy.connect()];
  const held = before.hold('BODY');
  first.send('BODY <1@a>');
  await held.reached();

  await proxy.reload({ backends: [after.backend({ max_connections: 1 })] });
  second.send('BODY <2@a>');
  const backend = () => proxy.snapshot().backends[0];
  await expect.poll(() => backend().queued + after.received('BODY').length).toBe(1);
  expect([after.total, backend().connections.opening]).toEqual([0, 0]);
  held.release();
  expect([(await first.read()).code, (await second.read()).code]).toEqual([222, 222]);
});
