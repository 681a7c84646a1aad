import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Ledger } from '../../src/ledger/ledger.js';
import { tempDir } from '../support/cleanup.js';
import { quota } from './rig.js';

// The fixtures are as release 0.1.0 wrote them. Never edit them.
const fixture = (name: string) => new URL(`fixtures/0.1.0/${name}`, import.meta.url);

export const WRITTEN = '2026-12-21T09:30:00Z';
export const COUNTED = {
  'backend:main': 1e15 + 1,
  'backend:block': 5060,
  'user:ann': 300,
  'user:zoë': 40,
  'user:gone': 7,
};
const QUOTAS = {
  'backend:main': quota({ period: 'month', resetDay: 15 }),
  'backend:block': quota({ used: 5000 }),
  'user:ann': quota({ period: 'day' }),
  'user:zoë': quota({ period: 'week' }),
  'user:gone': undefined,
};

export function releasedState(name: string) {
  const dir = tempDir();
  cpSync(fixture(name), join(dir, 'usage.json'));
  return dir;
}

export function releasedKeys(): Record<
  string,
  { hash?: Record<string, string>; zset?: Record<string, number> }
> {
  return JSON.parse(readFileSync(fixture('redis.json'), 'utf8'));
}

/** What the ledger shows under the quotas that the fixtures were written with. */
export function countsIn(ledger: Ledger) {
  return Object.fromEntries(
    Object.entries(QUOTAS).map(([key, given]) => [key, ledger.meter(key, given).used]),
  );
}
