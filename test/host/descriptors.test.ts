import { describe, expect, it } from 'vitest';
import { descriptorShortage } from '../../src/host/descriptors.js';
import { admin, ADMIN } from '../cluster/load.js';
import { eventually } from '../ledger/rig.js';
import { MAIN, startCli } from '../support/cli.js';
import { startProvider } from '../support/provider.js';

const LIMITED = ['sh', '-c', 'ulimit -n 128 && exec "$@"', 'sh', process.execPath, MAIN];

describe('with 128 descriptors', () => {
  it.each([1, 2])('each of 300 clients is served or told why not (threads: %d)', async (threads) => {
    const provider = await startProvider();
    const { id } = provider.addArticle();
    const config = { threads, admin: ADMIN, backends: [provider.backend({ max_connections: 10 })] };
    const cli = await startCli(config, { command: LIMITED });
    const clients = await Promise.all(Array.from({ length: 300 }, () => cli.connect()));
    const admitted = clients.filter(({ greeting }) => greeting.code !== 400);
    const refused = clients.filter(({ greeting }) => /^400 .*open files/.test(greeting.line));
    expect(admitted.length + refused.length).toBe(300);
    expect(admitted.length).toBeGreaterThanOrEqual(70);

    const codes = await Promise.all(admitted.map((client) => client.code(`BODY ${id}`)));
    expect(new Set(codes)).toEqual(new Set([222]));
    const { problems } = await admin(cli, '/api/status');
    expect(problems).not.toEqual([]);
    for (const { text } of problems) expect(text).toMatch(/limit of 128 open files.*ulimit -n/);
    const metrics = await (await fetch(`http://127.0.0.1:${cli.adminPort}/metrics`)).text();
    expect(metrics).toContain(`sessions_refused_total{reason="open_files"} ${refused.length}\n`);

    await Promise.all(admitted.map((client) => client.code('QUIT')));
    await eventually(async () => expect((await cli.connect()).greeting.code).not.toBe(400));
  });
});

describe('a shortage', () => {
  const failure = (code: string, syscall = 'connect') => Object.assign(new Error(code), { code, syscall });

  it('is told from other errors, also among those of several addresses', () => {
    expect(descriptorShortage(failure('EMFILE'))).toMatch(/this process.*ulimit -n/);
    expect(descriptorShortage(new AggregateError([failure('ECONNREFUSED'), failure('ENFILE')]))).toMatch(
      /this machine/,
    );
    expect(descriptorShortage(failure('ECONNREFUSED'))).toBeUndefined();
    expect(descriptorShortage(failure('ENOTFOUND', 'getaddrinfo'))).toBeUndefined();
  });
});
