import { z } from 'zod';
import { ANONYMOUS, type Quota, type Settings } from '../config/settings.js';
import type { Meter } from './ledger.js';
import { periodAt } from './period.js';

/** A byte count as it is stored, in the usage file and in Redis. */
export const storedCount = z.object({
  used: z.number().nonnegative(),
  /** The start of the period that it counts, in milliseconds since the epoch; 0 for a total. */
  since: z.number().nonnegative(),
  /** The last `used` of a quota that was applied, and how many have been. */
  entered: z.number().nonnegative().optional(),
  edition: z.number().nonnegative(),
});
export type StoredCount = z.infer<typeof storedCount>;

export const NOTHING_COUNTED: StoredCount = { used: 0, since: 0, edition: 0 };

/** A byte count that starts again with each period of its quota. */
export class Count implements Meter {
  #stored: StoredCount;
  #quota: Quota | undefined;
  #periodEnd = Infinity;

  constructor(stored: StoredCount) {
    this.#stored = { ...stored };
  }

  add(bytes: number): void {
    if (Date.now() >= this.#periodEnd) this.#enterPeriod();
    this.#stored.used += bytes;
  }

  get used(): number {
    return this.stored.used;
  }

  get stored(): Readonly<StoredCount> {
    if (Date.now() >= this.#periodEnd) this.#enterPeriod();
    return this.#stored;
  }

  set stored(stored: StoredCount) {
    this.#stored = { ...stored };
    this.#enterPeriod();
  }

  /** Returns whether the quota's `used` was new, and so has set the count. */
  follow(quota: Quota | undefined): boolean {
    const before = this.#quota?.used ?? this.#stored.entered;
    this.#quota = quota;
    this.#enterPeriod();
    const used = quota?.used;
    if (used === undefined || used === before || used === this.#stored.entered) return false;
    this.#stored = { used, since: this.#stored.since, entered: used, edition: this.#stored.edition + 1 };
    return true;
  }

  /** A count that began within the period is kept, so neither a longer period nor a clock set back resets it. */
  #enterPeriod(): void {
    const { start, end } = periodAt(Date.now(), this.#quota);
    this.#periodEnd = end;
    if (start > this.#stored.since) this.#stored = { ...this.#stored, used: 0, since: start };
  }
}

/** The key and quota of every meter that these settings call for. */
export function configuredMeters(settings: Settings): [string, Quota | undefined][] {
  const { backends, users, anonymous } = settings;
  const people = anonymous ? [...users, { name: ANONYMOUS, quota: anonymous.quota }] : users;
  return [
    ...backends.map(({ name, quota }): [string, Quota | undefined] => [`backend:${name}`, quota]),
    ...people.map(({ name, quota }): [string, Quota | undefined] => [`user:${name}`, quota]),
  ];
}
