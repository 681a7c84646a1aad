import type { Backend } from '../backend/backend.js';
import { Failure, type Reply, type Request } from '../protocol/exchange.js';
import type { Balancer } from './balancer.js';
import { withoutFill, type Routes } from './routes.js';

const MOST_TRIES = 3;

/** What a reload replaces. Read it anew after every wait. */
export interface Topology {
  readonly routes: Routes;
  readonly balancer: Balancer;
}

/** One request's walk over its backends: the one place that decides who is asked next after a failure. */
export class Failover {
  /** Why the request cannot be answered, should nobody else answer it. */
  failure: Failure | undefined;
  #tries: Map<Backend, number> | undefined;
  #highestTier = Infinity;
  #firstFailureAt = 0;
  readonly #topology: Topology;
  readonly #request: Request;

  constructor(topology: Topology, request: Request) {
    this.#topology = topology;
    this.#request = request;
  }

  /** Of the lowest tier in service; then the least tried; then `preferred`; then by balance. */
  next(candidates: readonly Backend[], preferred?: (backend: Backend) => boolean): Backend | undefined {
    let best: Backend[] = [];
    let bestRank = Infinity;
    for (const backend of candidates) {
      const { tier, name } = backend.settings;
      const tries = this.#tries?.get(backend) ?? 0;
      if (!backend.inService || tries >= MOST_TRIES || tier > this.#highestTier) continue;
      const favour = preferred?.(backend) ? 0 : name === this.#request.caller.dedicatedTo ? 1 : 2;
      const rank = (tier * MOST_TRIES + tries) * 3 + favour;
      if (rank < bestRank) [best, bestRank] = [[backend], rank];
      else if (rank === bestRank) best.push(backend);
    }
    const backend = this.#topology.balancer.pick(best);
    if (backend && this.#tries) backend.counters.retries++;
    return backend;
  }

  /** Takes note of a failure, or throws it if no other backend may be asked. */
  failed(backend: Backend, error: unknown): void {
    if (!(error instanceof Failure)) throw error;
    const { kind } = error;
    if (kind === 'cancelled' || kind === 'unsure' || kind === 'no_current') throw error;
    this.failure = error;
    // A higher tier costs money, so a mere wait is no reason to go there.
    if (kind === 'busy') this.#highestTier = Math.min(this.#highestTier, backend.settings.tier);

    const now = performance.now();
    this.#firstFailureAt ||= now;
    // After two long silences the client's own patience is nearly over.
    const inTime = now - this.#firstFailureAt < backend.shared.timeouts.queue / 2;
    this.#tries ??= new Map<Backend, number>();
    this.#tries.set(backend, kind === 'broken' && inTime ? (this.#tries.get(backend) ?? 0) + 1 : MOST_TRIES);
  }

  giveUp(): Failure {
    return this.failure ?? new Failure('down', 'No provider is available');
  }
}

/** The reply of any one of backends that are interchangeable for this request. */
export async function askAny(
  topology: Topology,
  request: Request,
  candidates: (routes: Routes) => readonly Backend[],
): Promise<Reply> {
  const failover = new Failover(topology, request);
  for (;;) {
    const backend = failover.next(withoutFill(candidates(topology.routes)));
    if (!backend) throw failover.giveUp();
    try {
      return await backend.send(request);
    } catch (error) {
      failover.failed(backend, error);
    }
  }
}
