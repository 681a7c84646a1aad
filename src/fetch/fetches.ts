import { LRUCache } from 'lru-cache';
import { expectedSize, NOBODY } from '../backend/attempt.js';
import type { Backend } from '../backend/backend.js';
import type { ReplyMemory } from '../backend/pool/scheduler.js';
import type { Settings, Timeouts } from '../config/settings.js';
import type { Clock } from '../host/clock.js';
import { HedgeBudget } from '../policy/hedge.js';
import { command } from '../protocol/command.js';
import { extended, type Caller, type Failure, type Reply, type Request } from '../protocol/exchange.js';
import { Stopwatch } from '../protocol/stopwatch.js';
import type { Log } from '../telemetry/log.js';
import type { Verifier } from '../verify/verifier.js';
import { Affinity } from './affinity.js';
import { Balancer } from './balancer.js';
import { attemptBudget } from './decide.js';
import { BEAT, Fetch, type FetchHost } from './fetch.js';
import { Sampling } from './sampling.js';
import type { FetchState, Plan, Waiter } from './state.js';
import { Stories } from './story.js';

/** What has been learnt of who has a user's articles is kept for this many users. */
const MOST_AFFINITIES = 1000;
/** After this long without a command, a user is probably reading something else. */
const AFFINITY_LIFE = 60_000;

interface FetchParts {
  readonly clock: Clock;
  readonly memory: ReplyMemory;
  readonly verifier: Verifier;
  readonly log: Log;
}

/** All the fetches that are under way. Nothing else in the proxy sends a client's command to a provider. */
export class Fetches implements FetchHost {
  readonly clock: Clock;
  readonly hedgeBudget = new HedgeBudget();
  timeouts: Timeouts;
  balancer: Balancer;
  readonly #all: Fetch[] = [];
  /** By message-id, those that others may join. */
  readonly #shared = new Map<string, Fetch>();
  /** A health check's STATs are of another release than the same user's download, so each has its own. */
  readonly #affinities = new LRUCache<
    string,
    Record<'articles' | 'heads' | 'stats', Affinity> & { usedAt: number }
  >({
    max: MOST_AFFINITIES,
  });
  /** When a session last waited in vain for a backend. */
  readonly #letDown = new WeakMap<Caller, Map<Backend, number>>();
  readonly #parts: FetchParts;
  readonly #stories: Stories;
  #beating = false;

  constructor(settings: Settings, parts: FetchParts) {
    this.clock = parts.clock;
    this.#parts = parts;
    this.#stories = new Stories(parts.log);
    this.timeouts = settings.timeouts;
    this.balancer = new Balancer(settings.balance);
    this.hedgeBudget.share = settings.hedge;
  }

  get size(): number {
    return this.#all.length;
  }

  /** Fetches that began before a reload go on, but nobody joins them. */
  update(settings: Settings): void {
    this.timeouts = settings.timeouts;
    this.balancer = new Balancer(settings.balance);
    this.hedgeBudget.share = settings.hedge;
    this.#shared.clear();
  }

  /** What is under way for the id may be out of date, so nobody else is to join it. */
  forget(id: string): void {
    this.#shared.delete(id);
  }

  /** Rejects only with a `Failure`. */
  ask(request: Request, plan: Plan): Promise<Reply> {
    return new Promise((resolve, reject) => {
      const now = this.clock.now();
      const stopwatch = request.stopwatch ?? new Stopwatch(now);
      const waiter: Waiter = { request, stopwatch, outageSince: undefined, resolve, reject };
      const id = request.shares ? request.command.id : undefined;
      const first = id === undefined ? undefined : this.#shared.get(id);
      for (let other = first; other; other = other.sibling)
        if (mayJoin(request, plan, other)) return other.join(waiter, now);

      const fetch = new Fetch(this, plan, waiter, now);
      if (plan.searches) this.#prepareSearch(fetch, now);
      fetch.sibling = first;
      if (id !== undefined) this.#shared.set(id, fetch);
      fetch.index = this.#all.push(fetch) - 1;
      if (!this.#beating) this.#beatLater();
      fetch.review(now);
    });
  }

  /** Something has changed that many fetches may be waiting for. */
  readonly reviewAll = (): void => {
    const now = this.clock.now();
    for (const fetch of [...this.#all]) fetch.review(now);
  };

  alone(request: Request, plan: Plan): Promise<Reply> {
    return this.ask(extended(request, { shares: false }), plan);
  }

  pick(among: readonly Backend[], fetch: FetchState, now: number): Backend | undefined {
    const { request, lead, affinity, attempts, plan } = fetch;
    const { spec, id } = request.command;
    const size = spec.role.kind === 'article' ? expectedSize(request, lead) : undefined;
    const backend = this.balancer.pick(among, size, now);
    if (backend && affinity && id !== undefined && attempts.length === 0)
      affinity.checkOthers(plan.backends(request), backend, id, fetch.position, now);
    return backend;
  }

  admits(caller: Caller): boolean {
    return this.#parts.memory.admits(caller);
  }

  accepts(request: Request, reply: Reply, fetchedFor: Caller): boolean {
    return this.#parts.verifier.acceptsShared(request, reply, fetchedFor);
  }

  /** It does not wait again so soon, or a reader that asks for all its groups at start-up would wait for each. */
  wasLetDown(caller: Caller, backend: Backend, now: number): boolean {
    return now - (this.#letDown.get(caller)?.get(backend) ?? -Infinity) <= this.timeouts.queue;
  }

  noteLetDown(caller: Caller, backends: readonly Backend[], now: number): void {
    const record = this.#letDown.get(caller) ?? new Map<Backend, number>();
    for (const backend of backends) record.set(backend, now);
    this.#letDown.set(caller, record);
  }

  settled(fetch: Fetch, waiter: Waiter, result: number | Failure, now: number): void {
    this.#stories.tell(fetch, waiter, result, now);
  }

  finished(fetch: Fetch): void {
    const last = this.#all.pop();
    if (last && last !== fetch) this.#all[(last.index = fetch.index)] = last;
    const id = fetch.request.shares ? fetch.request.command.id : undefined;
    if (id === undefined) return;
    const first = this.#shared.get(id);
    if (first !== fetch) {
      for (let other = first; other; other = other.sibling)
        if (other.sibling === fetch) other.sibling = fetch.sibling;
    } else if (fetch.sibling) {
      this.#shared.set(id, fetch.sibling);
    } else {
      this.#shared.delete(id);
    }
  }

  #prepareSearch(fetch: Fetch, now: number): void {
    const { request, plan } = fetch;
    const { misses, command: asked } = request;
    const backends = plan.backends(request);
    for (const backend of misses ? backends : [])
      if (misses?.has(backend.settings.name)) fetch.lacking = [...fetch.lacking, backend];
    const { role } = asked.spec;
    if (role.kind !== 'article') return;
    fetch.inspection = this.#parts.verifier.inspect(request, backends.length, (name) =>
      askForHeader(backends, name, asked.id),
    );
    if (backends.length === 1) return;

    for (const { poison } of backends) poison.recheck(asked, now);
    let known = this.#affinities.get(request.caller.user);
    if (!known || now - known.usedAt > AFFINITY_LIFE) {
      const stats = new Affinity({ isFree: true });
      const articles = new Affinity({ sampling: new Sampling(), stats });
      known = { articles, heads: new Affinity(), stats, usedAt: now };
      this.#affinities.set(request.caller.user, known);
    }
    known.usedAt = now;
    fetch.affinity = role.part === 'none' ? known.stats : role.part === 'head' ? known.heads : known.articles;
    fetch.position = ++fetch.affinity.position;
  }

  #beatLater(): void {
    this.#beating = true;
    this.clock.after(Math.min(BEAT, this.timeouts.queue / 4), () => {
      this.#beating = false;
      const now = this.clock.now();
      for (const fetch of [...this.#all]) fetch.beat(now);
      if (this.#all.length > 0 && !this.#beating) this.#beatLater();
    });
  }
}

/** It must ask the same backends for the same part, or for the whole article, and have attempts to spare. */
function mayJoin(request: Request, plan: Plan, fetch: Fetch): boolean {
  const backends = plan.backends(request);
  const { name, role } = fetch.request.command.spec;
  const covers = name === request.command.spec.name || (role.kind === 'article' && role.part === 'whole');
  const isYoung = fetch.attempts.length < attemptBudget(backends.length) / 2;
  return covers && isYoung && backends === fetch.plan.backends(fetch.request);
}

/** The header comes from where the body did. It is the proxy's own question, so it is asked only once. */
async function askForHeader(backends: readonly Backend[], name: string, id = ''): Promise<Reply | undefined> {
  const backend = backends.find(({ settings }) => settings.name === name);
  const result = await backend?.check(
    { command: command(`HEAD ${id}`), caller: NOBODY },
    backend.extras.headerProbe,
  );
  return typeof result === 'string' ? undefined : result;
}
