import type { BackendSettings, Settings } from '../config/settings.js';
import { Failure, type Caller } from '../protocol/exchange.js';
import { observe, type BackendCounters } from '../telemetry/counters.js';
import type { Connection } from './connection.js';
import { FairQueue } from './fair-queue.js';
import type { Job } from './job.js';
import { Placement } from './placement.js';
import type { Pool } from './pool.js';

/** A job that keeps meeting other jobs' failures is given up after this many returns. */
const MOST_RETURNS = 8;
/** How long an idle connection stays borrowed, so that a busy backend does not pay for borrowing. */
const LINGER = 1000;

/** The front end's memory for replies. A command is not sent while there is no room for its reply. */
export interface ReplyMemory {
  admits(caller: Caller): boolean;
}

export interface SchedulerOwner {
  readonly settings: BackendSettings;
  readonly shared: Pick<Settings, 'mode' | 'limits' | 'timeouts'>;
  readonly counters: BackendCounters;
}

/** One backend's queue: which job goes next, and how many connections to have for them. */
export class Scheduler {
  readonly placement: Placement;
  readonly #queue = new FairQueue<Job>();
  readonly #owner: SchedulerOwner;
  readonly #pool: Pool;
  readonly #memory: ReplyMemory;

  constructor(owner: SchedulerOwner, pool: Pool, memory: ReplyMemory) {
    this.#owner = owner;
    this.#pool = pool;
    this.#memory = memory;
    this.placement = new Placement(pool.borrowed);
  }

  get queued(): number {
    return this.#queue.size;
  }

  add(job: Job): void {
    const { caller } = job.request;
    // A session's first command always finds room, so that others' floods cannot shut it out.
    if (this.#queue.size >= this.#owner.shared.limits.queue && this.#queue.has(caller)) {
      this.#owner.counters.overflows++;
      job.reject(new Failure('busy', 'Too many commands are waiting for the provider (limits.queue)'));
    } else {
      this.#queue.add(caller, job);
    }
  }

  putBack(job: Job): void {
    if (job.probe || ++job.returns > MOST_RETURNS) {
      job.reject(new Failure('down', 'The connection to the provider failed'));
    } else {
      this.#owner.counters.retries++;
      job.returnedAt = performance.now();
      this.#queue.add(job.request.caller, job, 'front');
    }
  }

  failAll(failure: Failure): void {
    for (const job of this.#queue.remove(() => true)) job.reject(failure);
  }

  /** Gives up the jobs that have waited too long or whose client has left. */
  expire(now: number): void {
    const oldest = now - this.#owner.shared.timeouts.queue;
    // A returned job's wait begins anew: the time before was the provider's, not the queue's.
    const overdue = (job: Job): boolean =>
      job.request.caller.gone || Math.max(job.queuedAt, job.returnedAt) < oldest;
    for (const job of this.#queue.remove(overdue)) {
      if (job.request.caller.gone) {
        job.reject(cancelled());
      } else {
        this.#owner.counters.overflows++;
        job.reject(new Failure('busy', 'No connection to the provider came free (timeouts.queue)'));
      }
    }
  }

  /** Sends what can be sent. `atLeast` connections are borrowed even with no job for them. */
  run(atLeast: number): void {
    const now = performance.now();
    this.#place(1, 0, false, now);
    const coming = this.#pool.borrow(Math.max(this.#wanted(), atLeast - this.#pool.borrowed.length));
    // Each connection on its way has a job left for it; the rest are pipelined.
    this.#place(this.#owner.settings.pipeline, this.placement.dedicated > 0 ? 0 : coming, coming === 0, now);
    for (const connection of this.#pool.borrowed) connection.flush();
  }

  /** Tells the ledger what `jobs` unanswered jobs could use, and closes the connections that it wants back. */
  shareSlots(jobs: number, atLeast: number, wish: number): void {
    const { placement } = this;
    const pool = this.#pool;
    let demand = this.#owner.shared.mode === 'dedicated' ? placement.dedicated + this.#wanted() : 0;
    demand ||= jobs;
    // A streamed reply has answered its job, and still needs its connection.
    for (const connection of pool.borrowed) if (connection.stream && !placement.isOwned(connection)) demand++;
    const surplus = pool.balance(Math.max(demand, atLeast), wish);
    if (surplus <= 0) return;
    const worth = (connection: Connection): number =>
      connection.depth + (placement.isOwned(connection) ? 1000 : 0);
    const ready = [...pool.live].filter((connection) => connection.state === 'ready');
    for (const connection of ready.sort((a, b) => worth(a) - worth(b)).slice(0, surplus)) connection.retire();
  }

  restUnused(now: number): void {
    const { settings, shared } = this.#owner;
    const linger = Math.min(LINGER, shared.timeouts.connectionIdle / 4);
    for (const connection of this.#pool.borrowed.slice(settings.minConnections)) {
      if (connection.idle && now - connection.usedAt > linger && !this.placement.isOwned(connection))
        this.#pool.rest(connection);
    }
  }

  /** How many more connections the waiting jobs could use. */
  #wanted(): number {
    if (this.#owner.shared.mode !== 'dedicated') return this.#queue.size;
    let count = 0;
    for (const caller of this.#queue.callers()) if (!this.placement.connectionOf(caller)) count++;
    return count;
  }

  #place(depth: number, leave: number, exhausted: boolean, now: number): void {
    const { placement } = this;
    const { settings, counters } = this.#owner;
    const take = (job: Job): boolean => {
      const { caller, command } = job.request;
      if (caller.gone) {
        job.reject(cancelled());
        return true;
      }
      if (command.spec.blockCode !== undefined && !this.#memory.admits(caller)) return false;
      const connection =
        caller.dedicatedTo === settings.name
          ? placement.chooseOwn(caller, depth)
          : placement.choose(job, depth, exhausted, now);
      if (!connection) return false;
      if (job.returns === 0) observe(counters.queueSeconds, (now - job.queuedAt) / 1000);
      counters.commands++;
      connection.take(job, now);
      return true;
    };
    while (this.#queue.size > leave && placement.hasRoom(depth) && this.#queue.offer(take));
  }
}

const cancelled = (): Failure => new Failure('cancelled', 'The client has left');
