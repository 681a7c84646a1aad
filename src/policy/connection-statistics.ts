import type { BackendStatistics } from './backend-statistics.js';
import { Average } from './smoothing.js';

// Follows one connection through its commands: which is first in line, since when, and how much is still to
// come. It feeds the backend's statistics, and the other policies read from it.

/** After a rest of this many milliseconds, TCP sends this much in a round trip, and twice as much in each next one. */
const SLOW_START = { after: 200, bytes: 14_000 };

export interface Task {
  /** The bytes that its reply is expected to have. */
  readonly size: number;
  /** How it names an article. `other` commands are not timed, since a search can take any time. */
  readonly asks: 'id' | 'number' | 'other';
}

export class ConnectionStatistics<T extends Task = Task> {
  readonly backend: BackendStatistics;
  /** Commands sent and not wholly answered. */
  depth = 0;
  /** The command that is first in line, since when it has been, and when its reply began (or 0). */
  head: T | undefined;
  headSince = 0;
  beganAt = 0;
  received = 0;
  /** When bytes of that reply last came, and when the reply before it ended. */
  arrivedAt = 0;
  endedAt = 0;
  /** When its last reply with a block ended. TCP starts slowly again on a connection that has rested. */
  transferredAt = 0;
  /** The head's reply should have begun by now, so nothing more is to be put behind it. */
  overdue = false;
  /** The speed limit is holding bytes back now, and has held back some of the head's reply. */
  paced = false;
  slowed = false;
  /** Bytes received and time spent while its articles were arriving. */
  movedBytes = 0;
  movingTime = 0;
  readonly wait = new Average();
  /** The pace is averaged rather than the speed, since one burst would swamp an average of speeds. */
  readonly #pace = new Average();
  /** A connection keeps its congestion window, so its last article says more about the next than the average does. */
  #lastPace: number | undefined;
  readonly #behind: T[] = [];
  #behindBytes = 0;
  #sentBehind = false;
  #timed = false;
  #countedTo = 0;

  constructor(backend: BackendStatistics) {
    this.backend = backend;
  }

  /** In bytes a millisecond. */
  get speed(): number | undefined {
    return this.#pace.value && 1 / this.#pace.value;
  }

  get tasks(): T[] {
    return this.head ? [this.head, ...this.#behind] : [];
  }

  /** An article is arriving, as fast as the line allows. */
  get moving(): boolean {
    return this.#timed;
  }

  /** How long the provider needs for all that it has been asked. Infinity where nobody can tell. */
  get backlog(): number {
    const { head, backend, received } = this;
    if (!head) return 0;
    if (this.overdue || received > head.size * 1.25 + 4096) return Infinity;
    const lookups = this.beganAt === 0 ? this.depth : this.depth - 1;
    const paceHad = this.slowed && received > 0 ? (this.arrivedAt - this.beganAt) / received : 0;
    const bytes = Math.max(0, head.size - received) + this.#behindBytes;
    return lookups * backend.lookup + bytes * Math.max(backend.pace, paceHad);
  }

  /** How long the reply under way will still take at the speed that it has had. Infinity past its size. */
  remaining(now: number): number {
    const left = (this.head?.size ?? 0) - this.received;
    return left <= 0 || this.received === 0 ? Infinity : (left * (now - this.beganAt)) / this.received;
  }

  /** When an article of this size would have arrived if it were asked for now, at this connection's own speed. */
  timeToDeliver(size: number, now: number): number {
    const { backend, head, received } = this;
    // A reply that has not begun may turn out to be a slow miss.
    if (this.backlog === Infinity || (head && this.beganAt === 0)) return Infinity;
    const paceNow = this.#timed && now - this.beganAt > backend.lead ? (now - this.beganAt) / received : 0;
    const pace = Math.max(paceNow, this.#lastPace ?? backend.pace);
    const ahead = head ? Math.max(0, head.size - received) + this.#behindBytes : 0;
    const roundTrip = backend.usualHitWait ?? backend.lead;
    const hasRested = !head && now - this.transferredAt > SLOW_START.after + backend.lead;
    const slowStart = hasRested ? Math.log2(1 + size / SLOW_START.bytes) * roundTrip : 0;
    return Math.max(roundTrip, ahead * pace + backend.lookup) + Math.max(size * pace, slowStart);
  }

  sent(task: T, now: number): void {
    if (this.depth++ === 0) return this.#advance(task, false, now);
    this.#behind.push(task);
    this.#behindBytes += task.size;
  }

  /** The head's status line has come. A `fault` is neither an article nor its absence. */
  began(outcome: 'hit' | 'miss' | 'fault', now: number): void {
    const asks = this.head?.asks ?? 'other';
    this.beganAt = this.arrivedAt = this.#countedTo = now;
    const late = this.overdue;
    this.overdue = false;
    if (!this.#sentBehind) this.backend.roundTrip = Math.min(this.backend.roundTrip, now - this.headSince);
    if (asks === 'other' || outcome === 'fault') return;
    const hit = outcome === 'hit';
    if (asks === 'id') this.backend.noteSearch(hit, late, now);
    if (this.slowed) return;
    this.#timed = hit;
    this.wait.add(this.backend.noteWait(now - this.headSince, this.#sentBehind, hit, now), now);
  }

  arrived(bytes: number, now: number): void {
    this.received += bytes;
    this.arrivedAt = now;
    // Bytes that came with the status line took no measurable time, and would inflate the speed.
    if (!this.#timed || now === this.beganAt) return;
    this.movedBytes += bytes;
    this.backend.movedBytes += bytes;
    this.countTime(now);
  }

  /** Brings `movingTime` up to date, which a connection that has stalled would not do by itself. */
  countTime(now: number): void {
    if (!this.#timed) return;
    this.movingTime += now - this.#countedTo;
    this.backend.movingTime += now - this.#countedTo;
    this.#countedTo = now;
  }

  /** The proxy itself has stopped reading, so this reply says nothing about the line. */
  heldBack(): void {
    this.#timed = false;
  }

  /** The speed limit holds bytes back, until `paced` is cleared. */
  slow(): void {
    this.paced = this.slowed = true;
    this.overdue = this.#timed = false;
  }

  ended(now: number): void {
    const pace = this.#timed ? this.backend.noteTransfer(this.received, now - this.beganAt, now) : undefined;
    if (pace !== undefined) {
      this.#pace.add(pace, now);
      // A reply that came in one burst shows only that so much fits in a round trip.
      this.#lastPace = Math.max(pace, this.backend.lead / this.received);
    }
    this.depth--;
    this.endedAt = now;
    if (this.received > 0) this.transferredAt = now;
    const next = this.#behind.shift();
    this.#behindBytes -= next?.size ?? 0;
    this.#advance(next, true, now);
  }

  #advance(task: T | undefined, sentBehind: boolean, now: number): void {
    this.head = task;
    this.headSince = now;
    this.#sentBehind = sentBehind;
    this.beganAt = this.received = 0;
    this.slowed = this.paced;
    this.overdue = this.#timed = false;
  }
}
