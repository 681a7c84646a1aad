import { mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { tempDir } from '../support/cleanup.js';
import { eventually, open, quota, setDate } from './rig.js';

const saved = (dir: string) => JSON.parse(readFileSync(join(dir, 'usage.json'), 'utf8'));

function stateWith(text: string) {
  const dir = tempDir();
  writeFileSync(join(dir, 'usage.json'), text);
  return dir;
}

describe('the usage file', () => {
  it('is replaced, not written into, while the proxy runs', async () => {
    const { ledger, dir } = await open();
    const before = statSync(join(dir, 'usage.json')).ino;
    ledger.meter('user:ann', undefined).add(42);
    await eventually(() =>
      expect(saved(dir)).toMatchObject({ version: 1, counts: { 'user:ann': { used: 42 } } }),
    );
    expect(statSync(join(dir, 'usage.json')).ino).not.toBe(before);
    expect(readdirSync(dir)).toEqual(['usage.json']);
  });

  it.each([
    ['empty', ''],
    ['cut short', '{"version":1,"counts":{"user:ann":{"us'],
    ['full of zeros', '\0'.repeat(512)],
    ['without a version', '{"counts":{},"unsettled":[]}'],
    ['negative', '{"version":1,"counts":{"user:ann":{"used":-1,"since":0,"edition":0}},"unsettled":[]}'],
  ])('is reported and kept when it is %s', async (_, text) => {
    const { ledger, logs, dir, close } = await open({ dir: stateWith(text) });
    ledger.meter('user:ann', undefined).add(1);
    await close();
    const [kept] = readdirSync(dir).filter((name) => name.startsWith('usage.json.damaged-'));
    expect(readFileSync(join(dir, kept), 'utf8')).toBe(text);
    expect(ledger.problem).toContain(kept);
    expect(logs.entries).toMatchObject([{ level: 'error', msg: ledger.problem }]);
    expect(saved(dir).counts['user:ann'].used).toBe(1);
  });

  it('is left untouched when a newer release wrote it', async () => {
    const text = '{"version":2,"anything":"else"}';
    const { ledger, dir, close } = await open({ dir: stateWith(text) });
    ledger.meter('user:ann', undefined).add(1);
    await close();
    expect(ledger.problem).toMatch(/format 2.*not saved/);
    expect(readFileSync(join(dir, 'usage.json'), 'utf8')).toBe(text);
  });

  it('is a problem, logged once, until state_dir can be written', async () => {
    const obstacle = join(tempDir(), 'file');
    writeFileSync(obstacle, '');
    const { ledger, logs, dir } = await open({ dir: join(obstacle, 'state') });
    ledger.meter('user:ann', undefined).add(9);
    expect(ledger.problem).toMatch(/cannot be saved in state_dir.*ENOTDIR/);
    rmSync(obstacle);
    mkdirSync(obstacle);
    await eventually(() => expect(ledger.problem).toBeUndefined());
    expect(saved(dir).counts['user:ann'].used).toBe(9);
    expect(logs.entries.map(({ level }) => level)).toEqual(['error', 'info']);
  });

  it('keeps the counts of those who are no longer configured', async () => {
    const first = await open();
    first.ledger.meter('user:gone', undefined).add(5);
    await first.close();
    await (await open({ dir: first.dir })).close();
    expect(saved(first.dir).counts['user:gone'].used).toBe(5);
  });

  it('takes in what a run with Redis had not settled', async () => {
    const counts = { 'user:ann': { used: 10, since: 0, edition: 0 } };
    const unsettled = [{ writer: 'a', serial: 1, at: 1, bytes: { 'user:ann': 5 } }];
    const { ledger } = await open({ dir: stateWith(JSON.stringify({ version: 1, counts, unsettled })) });
    expect(ledger.meter('user:ann', undefined).used).toBe(15);
  });

  it('recovers from a period in the future, with its count', async () => {
    setDate('2030-03-14T10:00:00Z');
    const counts = { 'user:ann': { used: 10, since: Date.parse('2031-04-18'), edition: 0 } };
    const { ledger } = await open({ dir: stateWith(JSON.stringify({ version: 1, counts, unsettled: [] })) });
    const meter = ledger.meter('user:ann', quota({ period: 'day' }));
    expect(meter.used).toBe(10);
    setDate('2030-03-15T00:00:00Z');
    expect(meter.used).toBe(0);
  });

  it('stays sound when the clock is at the epoch', async () => {
    const monthly = quota({ period: 'month', resetDay: 15 });
    const first = await open();
    first.ledger.meter('user:ann', monthly).add(30);
    setDate('1970-01-01T00:00:09Z');
    await first.close();
    const { ledger } = await open({ dir: first.dir });
    expect([ledger.problem, ledger.meter('user:ann', monthly).used]).toEqual([undefined, 30]);
  });

  it.each([
    ['2030-01-20T12:00:00Z', 30],
    ['2029-12-31T12:00:00Z', 30],
    ['2030-02-01T00:00:00Z', 0],
  ])('holds, of 30 bytes in January, on %s: %d', async (time, used) => {
    const monthly = quota({ period: 'month' });
    setDate('2030-01-10T00:00:00Z');
    const first = await open();
    first.ledger.meter('user:ann', monthly).add(30);
    await first.close();
    setDate(time);
    expect((await open({ dir: first.dir })).ledger.meter('user:ann', monthly).used).toBe(used);
  });
});
