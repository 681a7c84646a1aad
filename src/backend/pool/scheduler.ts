import type { BackendSettings, Settings } from '../../config/settings.js';
import type { BackendStatistics } from '../../policy/backend-statistics.js';
import { FairQueue, type Flow, type Offer } from '../../policy/fair-queue.js';
import type { Caller } from '../../protocol/exchange.js';
import type { Line } from '../../speed/line.js';
import { observe, type BackendCounters } from '../../telemetry/counters.js';
import { expectedSize, type Attempt } from '../attempt.js';
import type { Connection } from '../connection/connection.js';
import { Placement, type Round } from './placement.js';
import type { Pool } from './pool.js';
import { Reservations } from './reservations.js';

/** How long an idle connection stays borrowed, so that a busy backend does not pay for borrowing. */
const LINGER = 1000;
/** A session that more urgent ones keep waiting for this part of `timeouts.queue` gets a turn. */
const STARVED = 1 / 3;
/** Commands in flight on one connection where `pipeline` is not set, and STATs while no article is asked for. */
const PIPELINE = 8;
const SWEEP_PIPELINE = 128;
/** A sweep of STATs goes deep only when no article has been asked for this long. */
const SWEEP_YIELD = 2000;

/** The front end's memory for replies. A command is not sent while there is no room for its reply. */
export interface ReplyMemory {
  admits(caller: Caller): boolean;
}

export interface SchedulerOwner {
  readonly settings: BackendSettings;
  readonly shared: Pick<Settings, 'limits' | 'timeouts'>;
  readonly counters: BackendCounters;
  readonly statistics: BackendStatistics;
}

/** What keeps an attempt in the queue though a connection may be free. */
export type Hold = 'client' | 'line' | 'speed limit';

/** One backend's queue: which attempt goes next, and how many connections to have for them. */
export class Scheduler {
  readonly reservations = new Reservations();
  readonly #placement: Placement;
  readonly #queue = new FairQueue<Attempt>();
  readonly #owner: SchedulerOwner;
  readonly #pool: Pool;
  readonly #memory: ReplyMemory;
  readonly #line: Line;
  #round: Round = { now: 0, depth: 1, pipeline: 1, exhausted: false };
  #articleAskedAt = -Infinity;
  /** Not every waiting attempt could use one more connection, so they have to be counted one by one. */
  #uneven = false;

  constructor(owner: SchedulerOwner, pool: Pool, memory: ReplyMemory, line: Line) {
    this.#owner = owner;
    this.#pool = pool;
    this.#memory = memory;
    this.#line = line;
    this.#placement = new Placement(pool.borrowed, this.reservations);
  }

  get queued(): number {
    return this.#queue.size;
  }

  /** How many more attempts could go out at once, on an idle connection or on one opened for the purpose. */
  get spare(): number {
    let spare = this.#pool.mayGrow ? 1 : 0;
    for (const connection of this.#pool.live)
      if ((connection.idle || connection.probing) && !this.reservations.has(connection)) spare++;
    return spare;
  }

  /** False if the queue is full. A session's first command always finds room, so that no flood shuts it out. */
  add(attempt: Attempt): boolean {
    const flow = this.#queue.flowOf(attempt.caller);
    if (this.#queue.size >= this.#owner.shared.limits.queue && flow.queued > 0) return false;
    this.#uneven ||= attempt.caller.ownBackend !== undefined;
    if (attempt.size > 0) this.#articleAskedAt = attempt.queuedAt;
    attempt.flow = flow;
    this.#queue.add(flow, attempt, attempt.queuedAt, startOf);
    return true;
  }

  /** Takes an attempt out of the queue, or out of its session's count of those under way. */
  remove(attempt: Attempt): void {
    const { flow } = attempt;
    attempt.flow = undefined;
    if (flow && attempt.state === 'queued') this.#queue.delete(flow, attempt);
    else if (flow) this.#queue.release(flow, this.#round.now);
  }

  waiting(): Attempt[] {
    return this.#queue.flows().flatMap(({ items }) => items);
  }

  holdOn(attempt: Attempt, now: number): Hold | undefined {
    const { caller, flow, size, reason } = attempt;
    if (caller.gone) return 'client';
    if (attempt.request.command.spec.blockCode === undefined) return undefined;
    if (!this.#memory.admits(caller)) return 'client';
    const silence = flow?.running === 0 ? now - Math.max(flow.servedAt, flow.releasedAt) : 0;
    // Until a client that has closed its sending side is known to be reading, it gets one reply at a time.
    const isNext = (): boolean => flow?.running === 0 && !caller.isBehind?.(attempt.request.command);
    if (caller.halfClosedAt !== undefined && !isNext()) return 'client';
    // A hedge stands in for an attempt that is getting little or nothing of the line.
    if (reason === 'hedge') return undefined;
    const { statistics } = this.#owner;
    if (this.#line.admits(caller, size, statistics, silence)) return undefined;
    return this.#line.isLimited(size, statistics) ? 'speed limit' : 'line';
  }

  /** Sends what can be sent. `atLeast` connections are borrowed even with no attempt for them. */
  run(atLeast: number, pipelines: boolean, now: number): void {
    const usual = now - this.#articleAskedAt > SWEEP_YIELD ? SWEEP_PIPELINE : PIPELINE;
    const depth = pipelines ? (this.#owner.settings.pipeline ?? usual) : 1;
    this.#place({ now, depth: 1, pipeline: depth, exhausted: false }, 0);
    const coming = this.#pool.borrow(Math.max(this.#wanted(), atLeast - this.#pool.borrowed.length));
    // Each connection on its way has an attempt left for it; the rest are pipelined.
    const round = { now, depth, pipeline: depth, exhausted: coming === 0 };
    this.#place(round, this.reservations.size > 0 ? 0 : coming);
    for (const connection of this.#pool.borrowed) connection.flush();
  }

  /** Tells the ledger how many connections would be of use, and closes those that it wants back. */
  shareSlots(atLeast: number, wish: number): void {
    const { reservations } = this;
    const pool = this.#pool;
    let demand = this.#wanted();
    for (const connection of pool.borrowed)
      demand += reservations.has(connection) ? 1 : connection.usedAt > 0 ? connection.depth : 0;
    const surplus = pool.balance(Math.max(demand, atLeast), wish);
    if (surplus <= 0) return;
    const worth = (connection: Connection): number =>
      connection.depth + (reservations.has(connection) ? 1000 : 0);
    const ready = [...pool.live].filter((connection) => connection.state === 'ready');
    for (const connection of ready.sort((a, b) => worth(a) - worth(b)).slice(0, surplus)) connection.retire();
  }

  /** Gives starved sessions a turn, reports an article that lags, and lets go of unused connections. */
  tend(now: number): void {
    const { settings, shared } = this.#owner;
    const { queue, connectionIdle } = shared.timeouts;
    if (this.#queue.size > 0) this.#queue.promote(now - queue * STARVED);
    this.#placement.players.laggard(this.#round.pipeline, now)?.reportDelay('crawling', now);
    const linger = Math.min(LINGER, connectionIdle / 4);
    for (const connection of this.#pool.borrowed.slice(settings.minConnections)) {
      if (connection.idle && now - connection.usedAt > linger && !this.reservations.has(connection))
        this.#pool.rest(connection);
    }
    this.#pool.expire(now - connectionIdle);
  }

  /** How many more connections the waiting attempts could use. */
  #wanted(): number {
    if (this.#queue.size === 0) this.#uneven = false;
    if (!this.#uneven) return this.#queue.size;
    let count = 0;
    for (const { caller, items } of this.#queue.flows()) {
      if (items[0] && this.holdOn(items[0], this.#round.now)) continue;
      if (caller.ownBackend !== this.#owner.settings.name) count += items.length;
      else if (!this.reservations.of(caller)) count++;
    }
    return count;
  }

  #place(round: Round, leave: number): void {
    this.#round = round;
    const queue = this.#queue;
    while (queue.size > leave && this.#placement.hasRoom(round.depth) && queue.offer(this.#take, round.now));
  }

  readonly #take: Offer<Attempt> = (attempt: Attempt, flow: Flow<Attempt>, starved: boolean) => {
    const round = this.#round;
    const { settings, counters, statistics } = this.#owner;
    const { caller, reason } = attempt;
    attempt.size = expectedSize(attempt.request, caller);
    if (this.holdOn(attempt, round.now)) {
      this.#uneven = true;
      return false;
    }
    const connection =
      caller.ownBackend === settings.name
        ? this.#placement.chooseOwn(caller, round)
        : this.#placement.choose(attempt, starved ? undefined : flow.user, round);
    if (!connection) return false;
    observe(counters.queueSeconds, (round.now - attempt.queuedAt) / 1000);
    counters.commands++;
    counters.attempts[reason]++;
    if (reason === 'retry') counters.retries++;
    connection.lastUser = flow.user;
    this.#line.sent(attempt, statistics, round.now);
    connection.take(attempt, round.now);
    return true;
  };
}

/** A session's attempts wait in the order of their commands, so that a retry is not put behind newer ones. */
const startOf = ({ request, queuedAt }: Attempt): number => request.stopwatch?.startedAt ?? queuedAt;
