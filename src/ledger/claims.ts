import type { Claim } from './ledger.js';

/** The sessions that one process has counted, by key. */
export class Claims {
  readonly #counts = new Map<string, number>();

  count(key: string): number {
    return this.#counts.get(key) ?? 0;
  }

  entries(): [string, number][] {
    return [...this.#counts];
  }

  /** `released` is called once, after the count has fallen. */
  add(key: string, released?: () => void): Claim {
    this.#counts.set(key, this.count(key) + 1);
    let counted = true;
    return {
      share: 1,
      release: () => {
        if (!counted) return;
        counted = false;
        if (this.count(key) > 1) this.#counts.set(key, this.count(key) - 1);
        else this.#counts.delete(key);
        released?.();
      },
    };
  }
}
