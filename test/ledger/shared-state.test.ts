import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeEach, describe, expect, it, vi } from 'vitest';
import { updateFile } from '../../src/host/shared-file.js';
import { tempDir } from '../support/cleanup.js';
import { open, quota } from './rig.js';

const KEY = 'user:ann';
const usedAfter = async (dir: string) => (await open({ dir })).ledger.meter(KEY, undefined).used;

/** Steps through the regular saves until `check` passes. */
function saving(check: () => unknown) {
  return vi.waitFor(() => vi.advanceTimersByTime(2000) && check(), { timeout: 20_000, interval: 5 });
}

describe('two instances on one state_dir', () => {
  beforeEach(() => {
    vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval', 'performance'] });
    return () => vi.useRealTimers();
  });

  async function pair() {
    const first = await open();
    const second = await open({ dir: first.dir });
    const [a, b] = [first, second].map(({ ledger }) => ledger.meter(KEY, undefined));
    return { first, second, a, b };
  }

  it('both say so although idle, until one has left', async () => {
    const { first, second } = await pair();
    for (const { ledger, logs } of [first, second]) {
      await saving(() =>
        expect(ledger.problem).toContain(`another instance is using the state_dir ${first.dir}`),
      );
      expect(logs.entries[0]).toMatchObject({ level: 'warn', msg: ledger.problem });
    }
    await first.close();
    await saving(() => expect(second.ledger.problem).toBeUndefined());
  });

  it("see each other's bytes, and count each once however their saves fall", async () => {
    const { first, second, a, b } = await pair();
    let rounds = 0;
    await saving(() => {
      a.add(100);
      b.add(1);
      expect(++rounds).toBe(40);
    });
    await saving(() => expect([a.used, b.used]).toEqual([4040, 4040]));
    a.add(100);
    b.add(1);
    await Promise.all([first.close(), second.close()]);
    expect(await usedAfter(first.dir)).toBe(4141);
  });

  it('apply a new `used` once between them', async () => {
    const { first, second } = await pair();
    for (const { ledger } of [first, second]) ledger.meter(KEY, quota({ used: 900 })).add(5);
    await Promise.all([first.close(), second.close()]);
    expect(await usedAfter(first.dir)).toBe(910);
  });

  it('lose nothing when one is release 0.1.0, which writes over the other', async () => {
    const dir = tempDir();
    const release = (used: number) =>
      writeFileSync(
        join(dir, 'usage.json'),
        JSON.stringify({ version: 1, counts: { [KEY]: { used, since: 0, edition: 0 } }, unsettled: [] }),
      );
    const saved = () => JSON.parse(readFileSync(join(dir, 'usage.json'), 'utf8')).counts[KEY].used;
    release(1000);
    const meter = (await open({ dir })).ledger.meter(KEY, undefined);
    for (const round of [1, 2]) {
      meter.add(50);
      await saving(() => expect(saved()).toBe(999 + 51 * round));
      release(1000 + round);
      await saving(() => expect(saved()).toBe(1000 + 51 * round));
    }
  });

  it('leave the file to a later release that has taken it over', async () => {
    const { ledger, dir } = await open();
    writeFileSync(join(dir, 'usage.json'), '{"version":2}');
    await saving(() => expect(ledger.problem).toContain('format 2'));
    expect(readFileSync(join(dir, 'usage.json'), 'utf8')).toBe('{"version":2}');
  });
});

describe('a shared file', () => {
  it('loses none of the updates that race', async () => {
    const path = join(tempDir(), 'count');
    const addTen = async () => {
      for (let count = 0; count < 10; count++)
        await updateFile(path, (text) => String(Number(text ?? 0) + 1));
    };
    await Promise.all([addTen(), addTen(), addTen()]);
    expect(readFileSync(path, 'utf8')).toBe('30');
  });

  it('is cleared of what a killed writer left, and of nothing else', async () => {
    const dir = tempDir();
    for (const name of ['count.1.tmp', 'count.00ff.tmp', 'count.old', 'other.1.tmp'])
      writeFileSync(join(dir, name), '');
    await updateFile(join(dir, 'count'), () => '1');
    expect(readdirSync(dir).sort()).toEqual(['count', 'count.old', 'other.1.tmp']);
  });
});
