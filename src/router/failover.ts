import { setTimeout as sleep } from 'node:timers/promises';
import type { Backend } from '../backend/backend.js';
import { expectedSize, NO_PEERS } from '../backend/job.js';
import { Failure, reply, type Reply, type Request } from '../protocol/exchange.js';
import type { Balancer } from './balancer.js';
import { Outage } from './outage.js';
import { withoutFill, type Routes } from './routes.js';

/** Of one request on one backend. A command that is at fault itself is given up sooner: see `Trials`. */
const MOST_TRIES = 6;
/** After this many, every other backend goes first, higher tiers too. */
const TRIES_IN_TIER = 2;
/** Before a command that got a wrong answer is repeated, times the tries so far, so that a fault can pass. */
const PAUSE = 100;
/** A command must fail for this part of `timeouts.queue` before it is taken to fail always. */
const GRACE = 1 / 5;

/** What a reload replaces. Read it anew after every wait. */
export interface Topology {
  readonly routes: Routes;
  readonly balancer: Balancer;
}

/** The command keeps failing on a provider that works otherwise. */
class Hopeless extends Failure {}

interface Attempts {
  tries: number;
  failure: Failure;
  standing: 'again' | 'last resort' | 'closed' | 'hopeless';
}

/** One request's walk over its backends: the one place that decides who is asked next after a failure. */
export class Failover {
  #attempts: Map<Backend, Attempts> | undefined;
  #failure: Failure | undefined;
  /** Some try got a wrong reply, so the provider does not merely break off. */
  #wasFaulty = false;
  /** Those that were as fit as the backend named last. */
  #peers = NO_PEERS;
  #highestTier = Infinity;
  #firstFailureAt = 0;
  readonly #topology: Topology;
  readonly #request: Request;

  constructor(topology: Topology, request: Request) {
    this.#topology = topology;
    this.#request = request;
  }

  /** One that has not let the request down; then of the lowest tier; the least tried; `preferred`; by balance. */
  next(candidates: readonly Backend[], preferred?: (backend: Backend) => boolean): Backend | undefined {
    const { caller, command } = this.#request;
    const isArticle = command.spec.role.kind === 'article';
    this.#peers = NO_PEERS;
    // The usual case, and on the path of every article.
    if (candidates.length === 1 && !this.#attempts)
      return candidates[0]?.reachable ? candidates[0] : undefined;
    let best: Backend[] = [];
    let bestRank = Infinity;
    for (const backend of candidates) {
      const { tier, name } = backend.settings;
      const { tries = 0, standing = 'again' } = this.#attempts?.get(backend) ?? {};
      if (!backend.reachable || standing === 'closed' || standing === 'hopeless' || tier > this.#highestTier)
        continue;
      const doubted = standing === 'last resort' || backend.trials.failingSince(command) !== undefined;
      const favour = preferred?.(backend) ? 0 : name === caller.ownBackend ? 1 : 2;
      const rank = (doubted ? 2 ** 40 + tries * 2 ** 32 : 0) + (tier * MOST_TRIES + tries) * 3 + favour;
      if (rank < bestRank) [best, bestRank] = [[backend], rank];
      else if (rank === bestRank) best.push(backend);
    }
    const backend = this.#topology.balancer.pick(best, isArticle ? expectedSize(this.#request) : undefined);
    if (isArticle && best.length > 1) this.#peers = best.filter((other) => other !== backend);
    if (backend && this.#attempts) backend.counters.retries++;
    return backend;
  }

  /** Sends the request to a backend that `next` has named. Hand what it rejects with to `failed`. */
  send(backend: Backend): Promise<Reply> {
    const attempts = this.#attempts?.get(backend);
    return attempts ? this.#resend(backend, attempts) : backend.send(this.#request, this.#peers);
  }

  /** Takes note of a failure, or throws it if no other backend may be asked. */
  failed(backend: Backend, error: unknown): void {
    if (!(error instanceof Failure)) throw error;
    const { kind } = error;
    if (kind === 'cancelled' || kind === 'unsure' || kind === 'no_current') throw error;
    this.#failure = error;
    this.#wasFaulty ||= kind === 'faulty';
    // A higher tier costs money, so a mere wait is no reason to go there.
    if (kind === 'busy') this.#highestTier = Math.min(this.#highestTier, backend.settings.tier);

    this.#firstFailureAt ||= performance.now();
    this.#attempts ??= new Map<Backend, Attempts>();
    const before = this.#attempts.get(backend);
    const tries = (before?.tries ?? 0) + 1;
    const standing = before?.standing === 'closed' ? 'closed' : this.#standingAfter(backend, error, tries);
    this.#attempts.set(backend, { tries, failure: error, standing });
  }

  isHopeless(backend: Backend): boolean {
    return this.#attempts?.get(backend)?.standing === 'hopeless';
  }

  /** Why the request cannot be answered without `needed`, none of which can be asked any more. */
  giveUp(needed: readonly Backend[]): Failure {
    const away = needed.filter((backend) => backend.mayReturn && backend.settings.tier <= this.#highestTier);
    if (away.length > 0) return new Outage(away);
    const failure = this.#failure ?? new Failure('down', 'No provider is available');
    const hopeless = needed.length > 0 && needed.every((backend) => this.isHopeless(backend));
    return hopeless ? new Hopeless(this.#wasFaulty ? 'faulty' : failure.kind, failure.message) : failure;
  }

  #standingAfter(backend: Backend, { kind }: Failure, tries: number): Attempts['standing'] {
    if (kind === 'busy' || kind === 'no_group' || kind === 'limit') return 'closed';
    if (kind !== 'down' && backend.trials.convicts(this.#request, graceAt(backend))) return 'hopeless';
    // After two long silences the client's own patience is nearly over.
    const late = performance.now() - this.#firstFailureAt > backend.shared.timeouts.queue / 4;
    if (tries >= MOST_TRIES || (kind === 'silent' && late)) return 'closed';
    return kind === 'silent' || tries >= TRIES_IN_TIER ? 'last resort' : 'again';
  }

  async #resend(backend: Backend, attempts: Attempts): Promise<Reply> {
    if (attempts.failure.kind === 'faulty') await sleep(PAUSE * attempts.tries);
    if (!(await backend.trials.mayRetry(this.#request))) {
      attempts.standing = 'closed';
      throw attempts.failure;
    }
    const grace = backend.trials.graceLeft(this.#request, graceAt(backend));
    if (grace > 0) await sleep(Math.ceil(grace) + 1);
    return backend.send(this.#request, this.#peers);
  }
}

const graceAt = ({ shared }: Backend): number => shared.timeouts.queue * GRACE;

/** The reply of any one of backends that are interchangeable for this request. */
export async function askAny(
  topology: Topology,
  request: Request,
  candidates: (routes: Routes) => readonly Backend[],
): Promise<Reply> {
  const failover = new Failover(topology, request);
  for (;;) {
    const backends = withoutFill(candidates(topology.routes));
    const backend = failover.next(backends);
    if (!backend) throw failover.giveUp(backends);
    try {
      return await failover.send(backend);
    } catch (error) {
      failover.failed(backend, error);
    }
  }
}

/** A client would repeat a hopeless command for ever, so it gets an answer where one can do no harm. */
export function lastWord({ command }: Request, error: unknown): Reply {
  const { role } = command.spec;
  if (!(error instanceof Hopeless)) throw error;
  if (role.kind === 'article') return reply(423, 'The provider cannot deliver that article');
  // Any answer to these could cost a reader its groups.
  const vital = role.kind === 'select' || (role.kind === 'listing' && role.complete);
  // Where the provider breaks off, a direct connection would be lost too.
  if (vital || error.kind !== 'faulty') throw error;
  return reply(503, 'The provider cannot answer that command');
}
