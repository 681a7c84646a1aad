import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { admin, ADMIN } from '../cluster/load.js';
import { tempDir } from '../support/cleanup.js';
import { startCli } from '../support/cli.js';
import { startProvider } from '../support/provider.js';
import { eventually } from './rig.js';

describe.each([1, 2])('with threads: %d', (threads) => {
  it('a used-up quota is still used up after kill -9', async () => {
    const provider = await startProvider({ name: 'block' });
    const { id } = provider.addArticle({ size: 60_000 });
    const config = { threads, admin: ADMIN, backends: [provider.backend({ quota: '50 KB' })] };
    const first = await startCli(config);
    expect(await (await first.connect()).code(`BODY ${id}`)).toBe(222);
    const saved = () => JSON.parse(readFileSync(join(first.dir, 'state/usage.json'), 'utf8'));
    await eventually(() => expect(saved().counts['backend:block'].used).toBeGreaterThan(60_000));
    await first.kill();

    const second = await startCli(config, { dir: first.dir });
    const [backend] = (await admin(second, '/api/status')).backends;
    expect(backend).toMatchObject({
      state: 'out_of_quota',
      usage: { used: saved().counts['backend:block'].used },
    });
    expect((await second.connect()).greeting.line).toMatch(/^400 .*quota/);
    expect(provider.received('BODY')).toHaveLength(1);
  });

  it('a damaged usage file is kept and shown in the status, and the proxy serves', async () => {
    const provider = await startProvider({ groups: { 'misc.test': 1 } });
    const dir = tempDir();
    mkdirSync(join(dir, 'state'));
    writeFileSync(join(dir, 'state/usage.json'), '{"version":1,"cou');
    const cli = await startCli({ threads, admin: ADMIN, backends: [provider.backend()] }, { dir });
    expect(await (await cli.connect()).code('GROUP misc.test')).toBe(211);
    const [kept] = readdirSync(join(dir, 'state')).filter((name) => name.includes('damaged'));
    expect(readFileSync(join(dir, 'state', kept), 'utf8')).toBe('{"version":1,"cou');
    expect((await admin(cli, '/api/status')).warnings).toEqual([expect.stringContaining(kept)]);
    expect(cli.findLogs(/is damaged/)).toHaveLength(1);
  });
});
