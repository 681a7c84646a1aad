import { LRUCache } from 'lru-cache';
import { Block } from '../protocol/block.js';
import { listsManyGroups, type Command } from '../protocol/command.js';
import { LISTING_LIMIT, type Dispatch, type Reply, type Request } from '../protocol/exchange.js';
import { RECALLED } from '../router/last-listed.js';
import type { Routing } from '../router/routing.js';
import type { Counters } from '../telemetry/counters.js';
import { Followers, share, type Admits } from './followers.js';

const MOST_LISTINGS = 1000;

/** A listing of one group stays live, like GROUP: a reader asks for it to learn of new articles. */
export function isKeptListing(command: Command): boolean {
  const { role, noGroupCode } = command.spec;
  const ofSelectedGroup = command.args.length === 0 && noGroupCode !== undefined;
  return role.kind === 'listing' && role.kept && listsManyGroups(command) && !ofSelectedGroup;
}

/** Group listings, kept for a short time and fetched once for all who ask meanwhile. */
export class Listings {
  readonly #routing: Routing;
  readonly #admits: Admits;
  readonly #counts: Counters['cache'];
  readonly #flights = new Map<string, Followers>();
  /** Each entry has one hold on its block. The timers that purge them don't keep the process alive. */
  readonly #kept = new LRUCache<string, Reply & { body: Block }>({
    max: MOST_LISTINGS,
    maxSize: LISTING_LIMIT,
    sizeCalculation: ({ body }) => body.footprint,
    ttlAutopurge: true,
    dispose: ({ body }) => body.release(),
  });
  #age = 0;

  constructor(routing: Routing, admits: Admits, counts: Counters['cache']) {
    this.#routing = routing;
    this.#admits = admits;
    this.#counts = counts;
  }

  readonly dispatch: Dispatch = (request) => {
    if (this.#age === 0) return this.#routing.dispatch(request);
    const key = `${request.command.line}\n${this.#routing.reach(request).key}`;
    const kept = this.#kept.get(key);
    if (kept) {
      this.#counts.listingHits++;
      kept.body.retain();
      return Promise.resolve(kept);
    }
    return this.#flights.get(key)?.add(request) ?? this.#lead(key, request);
  };

  update(age: number): void {
    this.#age = Math.ceil(age);
    this.clear();
  }

  /** Listings on their way are out of date too: nobody else joins them, and they are not kept. */
  clear(): void {
    this.#flights.clear();
    if (this.#kept.size > 0) this.#kept.clear();
  }

  #lead(key: string, request: Request): Promise<Reply> {
    const land = (): boolean => this.#flights.get(key) === followers && this.#flights.delete(key);
    const followers: Followers = new Followers({
      stalled: () => !this.#admits(request.caller),
      withdraw: land,
      again: this.dispatch,
      alone: (other) => this.#routing.dispatch(other),
    });
    this.#flights.set(key, followers);
    return this.#routing.dispatch({ ...request, hold: LISTING_LIMIT }).then(
      (reply) => {
        if (land() && reply.code === request.command.spec.blockCode) this.#keep(key, reply);
        for (const follower of followers.take()) {
          if (share(follower, reply)) this.#counts.listingHits++;
          else follower.resolve(this.#routing.dispatch(follower.request));
        }
        return reply;
      },
      (error: unknown) => {
        land();
        followers.fail(error);
        throw error;
      },
    );
  }

  #keep(key: string, { code, line, body, backend }: Reply): void {
    // It would outlast the provider's absence.
    if (line === RECALLED) return;
    // lru-cache drops an entry that is too large without disposing of it.
    if (!(body instanceof Block) || body.footprint > LISTING_LIMIT) return;
    this.#kept.set(key, { code, line, body: body.retain(), backend }, { ttl: this.#age });
  }
}
