import { Block } from '../protocol/block.js';
import { extended, type Caller, type Misses, type Reply, type Request } from '../protocol/exchange.js';
import type { Reach, Routing } from '../router/routing.js';
import type { Counters } from '../telemetry/counters.js';
import { isBad, type CheckedReply, type Inspector } from '../verify/content.js';
import { answer, canAnswer, copyArticle, type Article, type Part } from './article.js';
import { Followers, share, type Admits } from './followers.js';
import { MissMemory } from './misses.js';
import type { RecentPosts } from './posts.js';
import type { ArticleStore } from './store.js';

interface Memory {
  readonly misses: MissMemory;
  readonly posts: RecentPosts;
  readonly counts: Counters['cache'];
}

/** One fetch on its way. It is also the router's view of the misses, which saves an object per request. */
class Flight implements Misses {
  readonly id: string;
  readonly part: Part;
  readonly reach: Reach;
  readonly caller: Caller;
  followers: Followers | undefined;
  /** Another fetch of the same id, for another part or reach. */
  next: Flight | undefined;
  readonly #memory: Memory | undefined;

  constructor(id: string, part: Part, reach: Reach, caller: Caller, memory: Memory | undefined) {
    this.id = id;
    this.part = part;
    this.reach = reach;
    this.caller = caller;
    this.#memory = memory;
  }

  has(backend: string): boolean {
    if (!this.#memory?.misses.has(this.id, this.part, backend)) return false;
    this.#memory.counts.missesSkipped++;
    return true;
  }

  add(backend: string): void {
    if (this.#memory && !this.#memory.posts.has(this.id))
      this.#memory.misses.add(this.id, this.part, backend);
  }
}

/** Requests for an article by message-id: from the store, from a fetch on its way, or from the router. */
export class Fetches {
  readonly #routing: Routing;
  readonly #admits: Admits;
  readonly #inspector: Inspector | undefined;
  readonly #store: ArticleStore;
  readonly #posts: RecentPosts;
  readonly #counts: Counters['cache'];
  readonly #flights = new Map<string, Flight>();
  #memory: Memory | undefined;

  constructor(
    routing: Routing,
    admits: Admits,
    inspector: Inspector | undefined,
    store: ArticleStore,
    posts: RecentPosts,
    counts: Counters['cache'],
  ) {
    this.#routing = routing;
    this.#admits = admits;
    this.#inspector = inspector;
    this.#store = store;
    this.#posts = posts;
    this.#counts = counts;
  }

  /** Starts afresh. Fetches on their way add their misses to the old memory, where nobody looks. */
  update(missAge: number): void {
    this.#flights.clear();
    this.#memory =
      missAge > 0 ? { misses: new MissMemory(missAge), posts: this.#posts, counts: this.#counts } : undefined;
  }

  forget(id: string): void {
    this.#flights.delete(id);
    this.#memory?.misses.forget(id);
  }

  /** STAT shares no fetch and no miss: a poster who checks needs an answer from after the question. */
  check(request: Request, id: string): Promise<Reply> {
    if (!this.#store.on) return this.#routing.dispatch(request);
    const reach = this.#routing.reach(request);
    const held = this.#store.fromMemory(id, 'none', reach, request);
    if (held) return Promise.resolve(answer(held, 'none'));
    const reading = this.#store.fromDisk(id, 'none', reach, request);
    if (!reading) return this.#routing.dispatch(request);
    return reading.then((article) => (article ? answer(article, 'none') : this.#routing.dispatch(request)));
  }

  fetch(request: Request, id: string, part: Part): Promise<Reply> {
    const reach = this.#routing.reach(request);
    const held = this.#store.fromMemory(id, part, reach, request);
    if (held) return Promise.resolve(answer(held, part));

    const first = this.#flights.get(id);
    for (let other = first; other; other = other.next) {
      if (other.reach.key !== reach.key || (other.part !== part && other.part !== 'whole')) continue;
      return (other.followers ??= this.#followersOf(other)).add(request);
    }
    const flight = new Flight(id, part, reach, request.caller, this.#memory);
    flight.next = first;
    this.#flights.set(id, flight);

    const reading = this.#store.fromDisk(id, part, reach, request);
    if (!reading) return this.#ask(request, flight);
    return reading.then((article) =>
      article ? this.#finish(flight, answer(article, part), () => article) : this.#ask(request, flight),
    );
  }

  #ask(request: Request, flight: Flight): Promise<Reply> {
    if (this.#store.on) this.#counts.misses++;
    return this.#routing.dispatch(extended(request, { misses: flight })).then(
      (reply: CheckedReply) => {
        const { body, backend, content } = reply;
        // Under a neighbouring code, it is unclear which part of the article this is.
        const usual = reply.code === request.command.spec.blockCode;
        if (!(body instanceof Block) || backend === undefined || !usual) return this.#finish(flight, reply);
        const keep = !isBad(content) && this.#store.wants(flight.id, body.length);
        if (!keep && !flight.followers) return this.#finish(flight, reply);

        let article: Article | undefined;
        const copy = (): Article => (article ??= copyArticle(flight.id, flight.part, backend, body, content));
        if (keep) this.#store.add(copy());
        return this.#finish(flight, reply, copy);
      },
      (error: unknown) => {
        this.#land(flight);
        flight.followers?.fail(error);
        throw error;
      },
    );
  }

  /** Serves the followers, and returns the reply for the leader. Other parts are cut from `copy`. */
  #finish(flight: Flight, reply: Reply, copy?: () => Article): Reply {
    this.#land(flight);
    if (!flight.followers) return reply;
    for (const follower of flight.followers.take()) {
      const { request, resolve } = follower;
      const part = partOf(request);
      if (this.#inspector?.acceptsShared(request, reply, flight.caller) === false) {
        resolve(this.#again(request, flight));
      } else if (part === flight.part && share(follower, reply)) {
        this.#counts.shared++;
      } else if (copy && canAnswer(copy(), part)) {
        this.#counts.shared++;
        resolve(answer(copy(), part));
      } else if (reply.body) {
        // Joining each other would only make them wait in turn for streams that they cannot share.
        resolve(this.#alone(request, flight));
      } else {
        // A provider that lacks the whole article may still have a part of it.
        resolve(this.#again(request, flight));
      }
    }
    return reply;
  }

  #followersOf(flight: Flight): Followers {
    return new Followers({
      stalled: () => !this.#admits(flight.caller),
      withdraw: () => this.#land(flight),
      again: (request) => this.#again(request, flight),
      alone: (request) => this.#alone(request, flight),
    });
  }

  #alone(request: Request, { id, reach }: Flight): Promise<Reply> {
    return this.#ask(request, new Flight(id, partOf(request), reach, request.caller, this.#memory));
  }

  #again(request: Request, { id }: Flight): Promise<Reply> {
    return this.fetch(request, id, partOf(request));
  }

  #land(flight: Flight): void {
    const first = this.#flights.get(flight.id);
    if (first !== flight) {
      for (let other = first; other; other = other.next) if (other.next === flight) other.next = flight.next;
    } else if (flight.next) {
      this.#flights.set(flight.id, flight.next);
    } else {
      this.#flights.delete(flight.id);
    }
  }
}

function partOf({ command }: Request): Part {
  const { role } = command.spec;
  return role.kind === 'article' && role.part !== 'none' ? role.part : 'whole';
}
