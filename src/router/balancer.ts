import type { Backend } from '../backend/backend.js';
import type { Settings } from '../config/settings.js';

/** Picks among backends that are equally fit. */
export class Balancer {
  readonly #method: Settings['balance'];
  readonly #credit = new Map<Backend, number>();

  constructor(method: Settings['balance']) {
    this.#method = method;
  }

  pick(backends: readonly Backend[]): Backend | undefined {
    if (backends.length <= 1) return backends[0];
    if (this.#method === 'round_robin') return this.#takeTurn(backends);
    const loads = backends.map((backend) => backend.load / backend.settings.weight);
    const least = Math.min(...loads);
    return this.#takeTurn(backends.filter((_, index) => loads[index] === least));
  }

  /** Smooth weighted round-robin: each earns its weight, and the richest is picked and pays for the round. */
  #takeTurn(backends: readonly Backend[]): Backend | undefined {
    let richest: Backend | undefined;
    let most = -Infinity;
    let round = 0;
    for (const backend of backends) {
      const credit = (this.#credit.get(backend) ?? 0) + backend.settings.weight;
      this.#credit.set(backend, credit);
      round += backend.settings.weight;
      if (credit > most) [richest, most] = [backend, credit];
    }
    if (richest) this.#credit.set(richest, most - round);
    return richest;
  }
}
