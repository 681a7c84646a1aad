import type { ConnectionStatistics, Task } from '../policy/connection-statistics.js';
import type { Flow } from '../policy/fair-queue.js';
import { HOLD_LIMIT, type Caller, type Reply, type Request } from '../protocol/exchange.js';
import type { Charge } from '../speed/line.js';
import type { AttemptReason } from '../telemetry/counters.js';
import type { Extra } from './extras/extra.js';

/** Why an attempt brought no reply. */
export type Fault =
  /** It never left the queue, because the backend became unavailable or the client left. */
  | 'unsent'
  /** The queue was full, or the wait in it too long. */
  | 'full'
  | 'overflow'
  /** It was lost through no fault of its own, such as by being behind a reply that broke off. */
  | 'displaced'
  /** The provider closed a connection that had worked. `dismissed`: with words about the account. */
  | 'farewell'
  | 'dismissed'
  /** The connection failed, said nothing, or gave an error or something that is no answer. */
  | 'broken'
  | 'silent'
  | 'faulty'
  /** The connection failed after a post had begun to go out, so the article may have arrived. */
  | 'unsure'
  /** The provider refused to return to the session's group, or to its current article. */
  | 'no_group'
  | 'no_current';

/** Whether the provider ended the connection at this attempt, or gave it no proper answer. */
export function isProvidersFault(fault: Fault): boolean {
  return fault === 'farewell' || fault === 'broken' || fault === 'silent' || fault === 'faulty';
}

/** How an attempt that has been sent is falling behind. */
export type Delay =
  /** Its reply should have begun by now. */
  | 'late'
  /** It is pipelined behind one that is late. */
  | 'blocked'
  /** Its reply is arriving far more slowly than those on the other connections. */
  | 'crawling'
  /** Its reply has not begun within the limit on silence. It may still come. */
  | 'silent';

/** The connection that carries an attempt, as the attempt's owner may use it. */
export interface Carrier {
  readonly statistics: ConnectionStatistics;
  /** Ends the attempt under way with a stream of what has come so far, and of the rest as it arrives. */
  flow(): void;
  abort(reason: string): void;
}

const HEAD_SIZE = 2048;

export function expectedSize({ command: { spec } }: Request, caller: Caller): number {
  if (spec.blockCode === undefined) return 0;
  return spec.role.kind === 'article' && spec.role.part === 'head' ? HEAD_SIZE : caller.typicalSize;
}

/**
 * One sending of one command, on one connection. A backend carries it out and reports to its owner, which
 * extends this class. The backend never sends it a second time.
 */
export abstract class Attempt implements Task, Charge {
  readonly request: Request;
  /** The session on whose turn, memory and share of the line it runs. */
  readonly caller: Caller;
  readonly reason: AttemptReason;
  /** The bytes that its reply is expected to have. It is brought up to date until the attempt is sent. */
  size: number;
  readonly asks: Task['asks'];
  readonly queuedAt: number;
  state: 'queued' | 'sent' | 'ended' = 'queued';
  /** Its owner no longer waits for it. One that has been sent still runs to its end. */
  cancelled = false;
  /** Nothing may be pipelined behind it: its reply may be long, or it may break the connection. */
  exclusive: boolean;
  /** It should go on a connection opened after it was queued, since older ones have been turning it away. */
  needsNewConnection = false;
  /** Set if the proxy sends it unasked, and should stop if the provider cannot take it. */
  extra: Extra | undefined;
  delay: Delay | undefined;
  sentAt = 0;
  received = 0;
  carrier: Carrier | undefined;
  flow: Flow<Attempt> | undefined;
  lineUser: Charge['lineUser'];
  inFlight = 0;

  constructor(request: Request, caller: Caller, reason: AttemptReason, now: number) {
    const { spec, id } = request.command;
    this.request = request;
    this.caller = caller;
    this.reason = reason;
    this.size = expectedSize(request, caller);
    this.asks = spec.role.kind !== 'article' ? 'other' : id === undefined ? 'number' : 'id';
    this.queuedAt = now;
    this.exclusive = !spec.pipelined || this.size > HOLD_LIMIT;
  }

  fallBehind(delay: Delay, now: number): void {
    if (this.state !== 'sent' || this.delay === delay || this.delay === 'silent') return;
    this.delay = delay;
    this.delayed(now);
  }

  /** Called exactly once, unless it is cancelled in the queue. The owner takes over the reply's body. */
  abstract ended(result: Reply | Fault, now: number): void;

  /** Called when `delay` has been set. */
  abstract delayed(now: number): void;
}

/** The caller of the commands that the proxy sends for itself. */
export const NOBODY: Caller = { user: '', gone: false, typicalSize: 0, awaitsOrder: false };

/** A command that the proxy sends to learn about a provider. It is tried once, with nothing behind it. */
export class Check extends Attempt {
  readonly #done: (result: Reply | Fault) => void;

  constructor(request: Request, now: number, done: (result: Reply | Fault) => void) {
    super(request, NOBODY, 'check', now);
    this.exclusive = true;
    this.#done = done;
  }

  ended(result: Reply | Fault): void {
    this.#done(result);
  }

  delayed(): void {
    // No client needs its answer badly enough to keep a silent connection open.
    this.cancelled ||= this.delay === 'silent';
  }
}

/** A check of a connection's health, which is handed straight to that connection. */
export class Probe extends Check {}
