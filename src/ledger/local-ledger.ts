import type { Quota } from '../config/settings.js';
import { Account } from './account.js';
import { Claims } from './claims.js';
import { Count, NOTHING_COUNTED } from './count.js';
import type { Claim, Ledger, Meter, Slots } from './ledger.js';
import type { Usage, UsageFile } from './usage-file.js';

/** The ledger of an instance that shares nothing with others. */
export class LocalLedger implements Ledger {
  readonly #accounts = new Map<string, Account>();
  readonly #claims = new Claims();
  readonly #counts = new Map<string, Count>();
  readonly #file: UsageFile;

  constructor(file: UsageFile, saved: Usage) {
    this.#file = file;
    for (const [key, stored] of Object.entries(saved.counts)) this.#counts.set(key, new Count(stored));
    // Left by a run with Redis.
    for (const { at, bytes } of saved.unsettled) {
      for (const [key, amount] of Object.entries(bytes)) {
        const count = this.#count(key);
        if (at >= count.stored.since) count.add(amount);
      }
    }
  }

  get problem(): string | undefined {
    return this.#file.problem;
  }

  start(): Promise<void> {
    return this.#file.keep(() => ({
      counts: Object.fromEntries([...this.#counts].map(([key, count]) => [key, count.stored])),
      unsettled: [],
    }));
  }

  slots(name: string, limit: number, changed: () => void): Slots {
    const account: Account =
      this.#accounts.get(name) ??
      new Account(Infinity, () => {
        if (account.unused) this.#accounts.delete(name);
      });
    this.#accounts.set(name, account);
    return account.open(limit, changed);
  }

  claim(key: string, limit: number): Promise<Claim | undefined> {
    return Promise.resolve(this.#claims.count(key) < limit ? this.#claims.add(key) : undefined);
  }

  meter(key: string, quota: Quota | undefined): Meter {
    const count = this.#count(key);
    count.follow(quota);
    return count;
  }

  close(): Promise<void> {
    return this.#file.close();
  }

  #count(key: string): Count {
    const count = this.#counts.get(key) ?? new Count(NOTHING_COUNTED);
    this.#counts.set(key, count);
    return count;
  }
}
