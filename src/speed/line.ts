// TCP shares a full line by connection, whatever the order of our queue. So only a *window* of bytes is asked of
// the providers at a time, just enough to fill the line, and all else waits in the queue, where priority and
// cancelling work. A speed limit is a line of known speed, and uses the same window.
import type { Settings } from '../config/settings.js';
import type { Clock } from '../host/clock.js';
import { Rounds } from '../ledger/rounds.js';
import type { BackendStatistics } from '../policy/backend-statistics.js';
import type { Caller } from '../protocol/exchange.js';
import { rankOf, weightOf } from '../protocol/priority.js';
import type { LineSnapshot } from '../telemetry/snapshot.js';
import type { LineArbiter, LineReport, LineShare } from './line-control.js';
import type { RateLimiter } from './rate-limiter.js';

/** A reply that is expected to be no larger is a reader's, who waits on each, and passes the window. */
const SMALL = 32 * 1024;
/** How much of a user's largest article counts after each smaller one. */
const SIZE_MEMORY = 0.9;
/** Under a speed limit, this many milliseconds of it are kept in flight beyond the time that a reply takes. */
const LIMIT_SLACK = 200;
/** With more than this many milliseconds of the limit in flight, a command behind another would wait for long. */
const LONG_BACKLOG = 1000;
/** A user with nothing in flight may send at once, unless this many equals have something. */
const CROWD = 4;
/**
 * Clients give up on silence, so a session that has had nothing for this long passes the window. Streaming tools
 * wait about 10 s. While users compete, a downloader, which waits a minute, is kept waiting for longer.
 */
const LONGEST_SILENCE = { alone: 8000, contended: 35_000 };
/** A client that has closed its sending side has most likely left, so on a full line it waits this long first. */
const HALF_CLOSED_WAIT = 1000;
/** How long a user, or a sign that delay matters, counts after it was last seen. */
const MEMORY = 10_000;
/** Between reports, while the line is in use and while it is not. */
const INTERVAL = { busy: 200, quiet: 1000 };
/** Further users are left out of reports. */
const MOST_REPORTED = 200;

export class LineUser {
  weight = 0;
  inFlight = 0;
  /** Bytes since the last report, and their recent average for each second. */
  received = 0;
  speed = 0;
  activeAt = 0;
  /** The largest of its last articles, or a guess before the first. A new session's are taken to be no larger. */
  articleSize = Infinity;
  held = false;
}

/** An attempt, as far as the line is concerned. */
export interface Charge {
  readonly caller: Caller;
  readonly size: number;
  readonly asks: 'id' | 'number' | 'other';
  received: number;
  /** Unset where its bytes do not cross the line. */
  lineUser: LineUser | undefined;
  inFlight: number;
}

/** One process's use of the line to the providers. */
export class Line {
  /** Called when commands that `admits` turned down may go. */
  relieved = (): void => {};
  setting: Settings['limits']['inFlight'];
  #share: LineShare = { window: Infinity, contended: false, capacity: undefined, connections: undefined };
  #inFlight = 0;
  #replies = 0;
  /** Backends are woken when less than this is in flight. 0 while nothing is held back. */
  #wakeBelow = 0;
  #heldAt = -Infinity;
  #urgentAt = -Infinity;
  #reportedAt: number;
  /** Of the replies asked for since the last report: the longest wait for a first byte, and the largest. */
  #lead = 0;
  #size = 0;
  readonly #users = new Map<string, LineUser>();
  /** Those with bytes in flight. */
  readonly #busy = new Set<LineUser>();
  readonly #limiter: RateLimiter;
  readonly #arbiter: LineArbiter;
  readonly #clock: Clock;
  readonly #rounds: Rounds;

  constructor(limiter: RateLimiter, arbiter: LineArbiter, clock: Clock) {
    this.#limiter = limiter;
    this.#arbiter = arbiter;
    this.#clock = clock;
    this.#reportedAt = clock.now();
    this.#rounds = new Rounds(() => this.#report(), clock);
  }

  /** Replies take so long under the speed limit that no command should be sent behind one. */
  get congested(): boolean {
    return this.#limiter.binding && (this.#inFlight * 1000) / this.#limiter.rate > LONG_BACKLOG;
  }

  start(): Promise<void> {
    return this.#rounds.start();
  }

  stop(): Promise<void> {
    return this.#rounds.stop();
  }

  /** Whether a reply of this size may be asked for now. `silence`: how long its session has had nothing. */
  admits(caller: Caller, size: number, backend: BackendStatistics, silence: number): boolean {
    if (size <= SMALL || !this.#carries(backend)) return true;
    const limited = this.#limitedWindow(size, backend);
    const window = Math.min(limited, this.#ownWindow);
    const now = this.#clock.now();
    if (now - (caller.halfClosedAt ?? -Infinity) < HALF_CLOSED_WAIT && now - this.#heldAt < HALF_CLOSED_WAIT)
      return false;
    if (this.#inFlight < window) return true;
    const user = this.#userOf(caller, now);
    if (this.#inFlightAsSeenBy(user, window) < window) return true;
    const isContended = this.#share.contended && window < limited;
    if (silence > LONGEST_SILENCE[isContended ? 'contended' : 'alone']) return true;

    if (window === limited) this.#limiter.noteHeld(caller);
    else if (!user.held && user.inFlight === 0 && now - this.#heldAt > INTERVAL.quiet) this.#rounds.hurry();
    user.held = true;
    this.#heldAt = now;
    this.#wakeBelow = Math.max(this.#wakeBelow, window);
    return false;
  }

  /** Whether it is the speed limit, rather than the line itself, that sets the window for such a reply. */
  isLimited(size: number, backend: BackendStatistics): boolean {
    return this.#limitedWindow(size, backend) < this.#ownWindow;
  }

  sent(charge: Charge, backend: BackendStatistics, now: number): void {
    const { caller, size, asks } = charge;
    if (caller.user === '' || !this.#carries(backend)) return;
    const isNewcomer = !this.#users.has(caller.user);
    charge.lineUser = this.#userOf(caller, now);
    if (isNewcomer) this.#rounds.hurry();
    if (rankOf(caller) === 0 || (size === 0 && asks === 'id' && this.#inFlight > 0)) this.noteUrgency(now);
    if (size <= SMALL) return;
    this.#lead = Math.max(this.#lead, Math.min(backend.lead, backend.roundTrip));
    if (asks !== 'other') this.#size = Math.max(this.#size, Math.min(size, charge.lineUser.articleSize));
    this.expect(charge, size);
  }

  received(charge: Charge, bytes: number): void {
    charge.received += bytes;
    if (!charge.lineUser) return;
    charge.lineUser.received += bytes;
    if (charge.inFlight > 0) this.expect(charge, charge.inFlight - bytes);
  }

  /** An attempt's reply has come whole. */
  finished(charge: Charge): void {
    const { lineUser: user, received, asks } = charge;
    this.expect(charge, 0);
    if (!user || received <= SMALL || asks === 'other') return;
    user.articleSize = Math.max(received, user.articleSize < Infinity ? user.articleSize * SIZE_MEMORY : 0);
  }

  /** Sets how many bytes are still to come for an attempt. */
  expect(charge: Charge, bytes: number): void {
    const user = charge.lineUser;
    if (!user || charge.size <= SMALL) return;
    const next = Math.max(0, Math.min(bytes, charge.asks === 'other' ? Infinity : user.articleSize));
    if (next === charge.inFlight) return;
    this.#replies += Math.sign(next) - Math.sign(charge.inFlight);
    user.inFlight += next - charge.inFlight;
    this.#inFlight += next - charge.inFlight;
    if (charge.inFlight === 0) this.#busy.add(user);
    if (user.inFlight === 0) this.#busy.delete(user);
    charge.inFlight = next;
    if (this.#wakeBelow === 0 || (this.#inFlight >= this.#wakeBelow && next > 0)) return;
    this.#wakeBelow = 0;
    this.relieved();
  }

  /** Somebody cares how long the line's queue is: a player, a check beside a download, or a client that seeks. */
  noteUrgency(now: number): void {
    if (now - this.#urgentAt > MEMORY) this.#rounds.hurry();
    this.#urgentAt = now;
  }

  snapshot(): LineSnapshot {
    const { capacity, connections } = this.#share;
    const window = this.#ownWindow;
    return {
      capacity,
      connectionsNeeded: connections,
      window: window < Infinity ? Math.round(window) : undefined,
      inFlight: this.#inFlight,
      users: [...this.#users]
        .slice(0, MOST_REPORTED)
        .map(([name, { speed }]) => ({ name, bytesPerSecond: Math.round(speed) })),
    };
  }

  get #ownWindow(): number {
    return this.setting === 'unlimited' ? Infinity : this.#share.window;
  }

  /** A server in the house is not behind the line, but a limit that was set by hand counts for it too. */
  #carries({ isLocal }: BackendStatistics): boolean {
    return !isLocal || this.#limiter.limited || typeof this.setting === 'number';
  }

  /** Providers fill socket buffers however slowly we read, so replies are asked for no faster than the limit. */
  #limitedWindow(size: number, backend: BackendStatistics): number {
    if (!this.#limiter.limited) return Infinity;
    return Math.max(1, (this.#limiter.rate * ((backend.timeFor(size) ?? backend.lead) + LIMIT_SLACK)) / 1000);
  }

  /** What would be in flight if nobody had more than `user` has, by weight. So those who have less go first. */
  #inFlightAsSeenBy(user: LineUser, window: number): number {
    const level = Math.max(user.inFlight, window / CROWD) / user.weight;
    let bytes = 0;
    for (const other of this.#busy)
      if ((bytes += Math.min(other.inFlight, level * other.weight)) >= window) break;
    return bytes;
  }

  #userOf(caller: Caller, now: number): LineUser {
    let user = this.#users.get(caller.user);
    if (!user) {
      this.#users.set(caller.user, (user = new LineUser()));
      user.articleSize = this.#sizeForNewcomer(weightOf(caller));
    }
    user.weight = weightOf(caller);
    user.activeAt = now;
    return user;
  }

  /**
   * Where articles are small, a new user's are likely to be too, and the usual guess would leave most of the window
   * unused. A wrong guess overfills the line, so it is not risked beside a more urgent user.
   */
  #sizeForNewcomer(weight: number): number {
    let size = 0;
    for (const other of this.#busy)
      size = other.weight > weight ? Infinity : Math.max(size, other.articleSize);
    return size || Infinity;
  }

  async #report(): Promise<number> {
    const now = this.#clock.now();
    const elapsed = now - this.#reportedAt;
    const report: LineReport = {
      elapsed,
      received: 0,
      replies: this.#replies,
      lead: this.#lead,
      size: this.#size,
      urgent: now - this.#urgentAt < MEMORY,
      limited: this.#limiter.binding,
      fixed: typeof this.setting === 'number' ? this.setting : undefined,
      demands: [],
    };
    for (const [name, user] of this.#users) {
      const { weight, inFlight, held, received } = user;
      report.received += received;
      // An average over about a second.
      user.speed += (received - (user.speed * elapsed) / 1000) * Math.min(1, 1000 / Math.max(1, elapsed));
      if (report.demands.length < MOST_REPORTED)
        report.demands.push({ user: name, weight, used: inFlight, hungry: held });
      [user.received, user.held] = [0, false];
      if (received > 0 || inFlight > 0) user.activeAt = now;
      if (now - user.activeAt > MEMORY) this.#users.delete(name);
    }
    [this.#reportedAt, this.#lead, this.#size] = [now, 0, 0];
    // It fails only when the primary is gone, which ends this process.
    this.#share = await this.#arbiter(report).catch(() => this.#share);
    if (this.#wakeBelow > 0) this.relieved();
    return this.#users.size > 0 ? INTERVAL.busy : INTERVAL.quiet;
  }
}
