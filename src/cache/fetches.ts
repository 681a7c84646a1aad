import { Block } from '../protocol/block.js';
import type { Misses, Reply, Request } from '../protocol/exchange.js';
import type { Reach, Routing } from '../router/routing.js';
import type { Counters } from '../telemetry/counters.js';
import { answer, copyArticle, type Article, type Part } from './article.js';
import { follow, share, shareFailure, type Follower } from './followers.js';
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
  followers: Follower[] | undefined;
  /** Another fetch of the same id, for another part or reach. */
  next: Flight | undefined;
  readonly #memory: Memory | undefined;

  constructor(id: string, part: Part, reach: Reach, memory: Memory | undefined) {
    this.id = id;
    this.part = part;
    this.reach = reach;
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
  readonly #store: ArticleStore;
  readonly #posts: RecentPosts;
  readonly #counts: Counters['cache'];
  readonly #flights = new Map<string, Flight>();
  #memory: Memory | undefined;

  constructor(routing: Routing, store: ArticleStore, posts: RecentPosts, counts: Counters['cache']) {
    this.#routing = routing;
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
    const held = this.#store.fromMemory(id, 'none', reach);
    if (held) return Promise.resolve(answer(held, 'none'));
    const reading = this.#store.fromDisk(id, 'none', reach);
    if (!reading) return this.#routing.dispatch(request);
    return reading.then((article) => (article ? answer(article, 'none') : this.#routing.dispatch(request)));
  }

  fetch(request: Request, id: string, part: Part): Promise<Reply> {
    const reach = this.#routing.reach(request);
    const held = this.#store.fromMemory(id, part, reach);
    if (held) return Promise.resolve(answer(held, part));

    const first = this.#flights.get(id);
    for (let other = first; other; other = other.next) {
      if (other.reach.key !== reach.key || (other.part !== part && other.part !== 'whole')) continue;
      return follow((other.followers ??= []), request);
    }
    const flight = new Flight(id, part, reach, this.#memory);
    flight.next = first;
    this.#flights.set(id, flight);

    const reading = this.#store.fromDisk(id, part, reach);
    if (!reading) return this.#ask(request, flight);
    return reading.then((article) => {
      if (!article) return this.#ask(request, flight);
      this.#land(flight);
      return this.#shared(flight, answer(article, part), article);
    });
  }

  #ask(request: Request, flight: Flight): Promise<Reply> {
    if (this.#store.on) this.#counts.misses++;
    return this.#routing.dispatch({ ...request, misses: flight }).then(
      (reply) => {
        this.#land(flight);
        const { body, backend, code } = reply;
        const whole = body instanceof Block && code === request.command.spec.blockCode;
        if (!whole || backend === undefined) return this.#shared(flight, reply, undefined);

        const keep = this.#store.wants(flight.id, body.length);
        const split = flight.followers?.some((follower) => partOf(follower.request) !== flight.part);
        const article = keep || split ? copyArticle(flight.id, flight.part, backend, body) : undefined;
        if (keep && article) this.#store.add(article);
        return this.#shared(flight, reply, article);
      },
      (error: unknown) => {
        this.#land(flight);
        if (flight.followers) shareFailure(flight.followers, error, (other) => this.#again(other, flight));
        throw error;
      },
    );
  }

  /** Serves the followers, and returns the reply for the leader. */
  #shared(flight: Flight, reply: Reply, article: Article | undefined): Reply {
    if (!flight.followers) return reply;
    for (const follower of flight.followers) {
      const { request, resolve } = follower;
      const part = partOf(request);
      if (part === flight.part && share(follower, reply)) {
        this.#counts.shared++;
      } else if (article) {
        this.#counts.shared++;
        resolve(answer(article, part));
      } else if (reply.body) {
        // Joining each other would only make them wait in turn for streams that they cannot share.
        resolve(this.#ask(request, new Flight(flight.id, part, flight.reach, this.#memory)));
      } else {
        // A provider that lacks the whole article may still have a part of it.
        resolve(this.#again(request, flight));
      }
    }
    return reply;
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
