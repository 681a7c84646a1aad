import { Block } from '../protocol/block.js';
import { Failure, type Caller, type Dispatch, type Reply, type Request } from '../protocol/exchange.js';

export const WATCH_EVERY = 100;

/** Whether backends would send a command for this caller now. They don't while its replies pile up. */
export type Admits = (caller: Caller) => boolean;

export interface Follower {
  readonly request: Request;
  readonly resolve: (reply: Reply | Promise<Reply>) => void;
  readonly reject: (error: unknown) => void;
}

/** The fetch that is followed. */
export interface Lead {
  /** It may be held back for a reason that is only its own client's. */
  stalled(): boolean;
  /** From now on, nobody else joins it. */
  withdraw(): void;
  /** The request starts over, and may share a new fetch. */
  again: Dispatch;
  alone: Dispatch;
}

/** The requests that wait for the fetch of another, the leader. Its troubles must not become theirs. */
export class Followers {
  readonly #lead: Lead;
  readonly #waiting: Follower[] = [];
  readonly #watch = setInterval(() => this.#leaveIfStalled(), WATCH_EVERY).unref();

  constructor(lead: Lead) {
    this.#lead = lead;
  }

  add(request: Request): Promise<Reply> {
    return new Promise((resolve, reject) => this.#waiting.push({ request, resolve, reject }));
  }

  /** Ends the wait. The caller must settle each of them. */
  take(): Follower[] {
    clearInterval(this.#watch);
    return this.#waiting.splice(0);
  }

  fail(error: unknown): void {
    const kind = error instanceof Failure ? error.kind : undefined;
    for (const { request, resolve, reject } of this.take()) {
      if (kind === 'cancelled' || kind === 'limit') resolve(this.#lead.again(request));
      // Each is owed a wait of its own in the queue, but only one.
      else if (kind === 'busy') resolve(this.#lead.alone(request));
      else reject(error);
    }
  }

  #leaveIfStalled(): void {
    if (!this.#lead.stalled()) return;
    this.#lead.withdraw();
    for (const { request, resolve } of this.take()) resolve(this.#lead.again(request));
  }
}

/**
 * Gives a follower the leader's reply, with a hold of its own on the body. Call it before the leader has the
 * reply, since the leader may release it at once. False for a stream, which only one can read.
 */
export function share(follower: Follower, reply: Reply): boolean {
  if (reply.body instanceof Block) reply.body.retain();
  else if (reply.body) return false;
  follower.resolve(reply);
  return true;
}
