import { describe, expect, test } from 'vitest';
import { statusSchema } from '../../src/admin/api-schema.js';
import { samplesOf, TOKEN, WITH_TOKEN } from './http.js';
import { ALICE, startServing } from './serving.js';

const PATIENTLY = { timeout: 20_000 };

describe.each([1, 2])('with threads: %i', (threads) => {
  test('metrics, status and usage agree with what a client did', async () => {
    const { cli, ask, gap } = await startServing({ threads });
    const client = await cli.connect({ login: ALICE });
    const lines = [
      'GROUP misc.test',
      'BODY <1@misc.test>',
      `BODY ${gap.id}`,
      'BODY <none@example.test>',
      'XYZZY',
    ];
    const codes = [];
    for (const line of lines) codes.push(await client.code(line));
    expect(codes).toEqual([211, 222, 222, 430, 500]);

    const { text } = await ask('/metrics');
    expect(samplesOf(text)).toMatchObject({
      sessions: 1,
      'logins_total{result="ok"}': 1,
      'commands_total{command="BODY",result="ok"}': 2,
      'commands_total{command="BODY",result="missing"}': 1,
      'command_duration_seconds_count{command="BODY"}': 3,
      'backend_articles_total{backend="main",result="hit"}': 1,
      'backend_articles_total{backend="main",result="miss"}': 2,
      'backend_fills_total{backend="block"}': 1,
      'backend_max_connections{backend="main"}': 4,
      'backend_quota_bytes{backend="block",period="total"}': 500e9,
      'user_sessions{user="alice"}': 1,
    });
    expect(samplesOf(text).client_sent_bytes_total).toBeGreaterThan(gap.body.length);
    expect(text).not.toMatch(/misc\.test|example\.test|XYZZY/);

    const status = await ask('/api/status');
    expect(statusSchema.parse(status.json)).toEqual(status.json);
    expect(status.json.workers).toHaveLength(threads === 1 ? 0 : threads);
    for (const secret of [TOKEN, ALICE.password, 'provider-secret'])
      expect(status.text + text).not.toContain(secret);

    const used = async () => (await ask('/api/usage')).json.users.find(({ name }) => name === 'alice').used;
    await expect.poll(used, PATIENTLY).toBeGreaterThanOrEqual(gap.body.length);
  });

  test('a backend is disabled and enabled, and a session ended', async () => {
    const { cli, ask, gap } = await startServing({ threads, cache: { miss_age: 0 } });
    const client = await cli.connect({ login: ALICE });
    expect((await ask('POST /api/backends/block/disable', WITH_TOKEN)).status).toBe(200);
    expect(await client.code(`BODY ${gap.id}`)).toBe(430);
    expect((await ask('/api/status')).json.backends[1].state).toBe('disabled');
    await ask('POST /api/backends/block/enable', WITH_TOKEN);
    expect(await client.code(`BODY ${gap.id}`)).toBe(222);
    expect((await ask('POST /api/backends/other/enable', WITH_TOKEN)).status).toBe(404);

    const { sessions } = (await ask('/api/sessions')).json;
    expect(sessions).toMatchObject([{ user: 'alice', address: '127.0.0.1' }]);
    expect((await ask('DELETE /api/sessions/none', WITH_TOKEN)).status).toBe(404);
    expect((await ask(`DELETE /api/sessions/${sessions[0].id}`, WITH_TOKEN)).status).toBe(200);
    await client.waitForClose();
  });
});

test('a reload by API reports a bad file, and then what needs a restart', async () => {
  const { cli, ask, config } = await startServing();
  cli.writeConfig({ ...config, usres: [] });
  const refused = await ask('POST /api/reload', WITH_TOKEN);
  expect([refused.status, refused.json]).toEqual([
    422,
    { ok: false, error: expect.stringContaining('usres') },
  ]);
  expect((await ask('/api/status')).json.warnings).toEqual([expect.stringContaining('usres')]);

  cli.writeConfig({ ...config, threads: 2, admin: { port: 0, token: 'next' } });
  expect((await ask('POST /api/reload', WITH_TOKEN)).json).toEqual({
    ok: true,
    notes: [expect.stringContaining('threads')],
  });
  expect((await ask('/api/status', WITH_TOKEN)).status).toBe(401);
  expect((await ask('/api/status')).json).toMatchObject({ warnings: [], reloads: { ok: 1, failed: 1 } });
});

test('it is not ready while every provider is down, and ready again afterwards', async () => {
  const { ask, main, block } = await startServing({ health: { interval: '100ms', failures: 1 } });
  await Promise.all([main.stop(), block.stop()]);
  await expect.poll(async () => (await ask('/readyz')).text, PATIENTLY).toContain('main: down, block: down');
  await main.restart();
  await expect.poll(async () => (await ask('/readyz')).status, PATIENTLY).toBe(200);
});
