import dns, { type LookupAddress } from 'node:dns';

/** An answer that came too late for one attempt to connect serves the next, if that follows within this time. */
const SHELF_LIFE = 5000;

/**
 * Looks up one name, never twice at once. A lookup cannot be cancelled and Node runs only two at a time, so
 * abandoned ones would queue up ahead of those for every other name.
 */
export class Lookup {
  readonly #host: string;
  #answer: Promise<LookupAddress[]> | undefined;
  #expires = Infinity;

  constructor(host: string) {
    this.#host = host;
  }

  addresses(): Promise<LookupAddress[]> {
    if (performance.now() > this.#expires) this.forget();
    return (this.#answer ??= new Promise((resolve, reject) => {
      dns.lookup(this.#host, { all: true, hints: dns.ADDRCONFIG }, (error, addresses) => {
        this.#expires = performance.now() + SHELF_LIFE;
        if (error) reject(error);
        else resolve(addresses);
      });
    }));
  }

  /** Drops the answer, once there is one, so that the name is looked up anew. */
  forget(): void {
    if (this.#expires === Infinity) return;
    this.#answer = undefined;
    this.#expires = Infinity;
  }
}
