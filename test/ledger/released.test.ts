import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { parseSettings } from '../../src/config/load.js';
import { savedUse } from '../../src/ledger/open.js';
import { COUNTED, countsIn, releasedState, WRITTEN } from './released.js';
import { open, setDate } from './rig.js';

describe('a usage file of release 0.1.0', () => {
  it.each([
    ['usage.json', COUNTED],
    ['usage-unsettled.json', { ...COUNTED, 'user:ann': 321 }],
  ])('opens whole, and its periods end when they would have: %s', async (name, counted) => {
    setDate(WRITTEN);
    const { ledger, logs } = await open({ dir: releasedState(name) });
    expect(countsIn(ledger)).toEqual(counted);
    setDate('2026-12-22T00:00:00Z');
    expect(countsIn(ledger)).toEqual({ ...counted, 'user:ann': 0 });
    setDate('2027-01-15T00:00:00Z');
    expect(countsIn(ledger)).toEqual({ ...counted, 'user:ann': 0, 'user:zoë': 0, 'backend:main': 0 });
    expect(logs.entries).toEqual([]);
  });

  it('is saved again with all that the release reads', async () => {
    setDate(WRITTEN);
    const dir = releasedState('usage.json');
    const read = () => JSON.parse(readFileSync(join(dir, 'usage.json'), 'utf8'));
    const before = read();
    await (await open({ dir })).close();
    expect(read()).toEqual({ ...before, writer: expect.any(String) });
  });

  it('can be looked into without a trace', async () => {
    setDate('2026-12-22T00:00:00Z');
    const dir = releasedState('usage.json');
    const before = readFileSync(join(dir, 'usage.json'));
    const yaml =
      'backends: [{ name: block, host: a.test }]\nusers: [{ name: ann, password: x, quota: 1 MB/day }]';
    const used = await savedUse({ ...parseSettings(yaml, { env: {}, cwd: dir }), stateDir: dir });
    expect(Object.fromEntries(used)).toEqual({ 'backend:block': 5060, 'user:ann': 0 });
    expect([readdirSync(dir), readFileSync(join(dir, 'usage.json'))]).toEqual([['usage.json'], before]);
  });
});
