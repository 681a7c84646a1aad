import { isDownload } from '../../protocol/command-table.js';
import type { Reply } from '../../protocol/exchange.js';
import { faultOf, type Cause, type Fault as Explained } from '../../telemetry/explanations.js';
import type { Delivery, Setback } from '../../telemetry/snapshot.js';
import { Probe, type Attempt, type Fault } from '../attempt.js';
import type { Connection } from '../connection/connection.js';
import { ReplyStream } from '../connection/reply-stream.js';
import { STALL } from './timeouts.js';

/** Longer than a slow provider's 430 for an old article, and short enough for a warning within 15 s. */
const SILENCE = 9000;
/** A retry mends most failures within this time. */
const GRACE = 3000;
const LEAST_FAILURES = 2;

const NO_REPLY = `no reply to requests for ${SILENCE / 1000} s or more`;
const HANGS_UP = 'the provider hangs up when it is asked for an article';
const FAILURES: Partial<Record<Fault, [fault: Explained, reason: string]>> = {
  faulty: ['refuses_articles', 'requests for articles get an error or a wrong reply'],
  broken: ['breaks_off', 'connections break while articles are being fetched'],
  farewell: ['breaks_off', HANGS_UP],
  dismissed: ['refuses_articles', HANGS_UP],
};

/** The latest reason why no connection could be made. */
export interface Obstacle {
  cause: Exclude<Cause, 'up' | 'starting'>;
  reason: string;
  at: number;
}

/**
 * Whether clients are getting articles from a backend. Its circuit breaker cannot say, since a provider may log us
 * in and answer every probe, and yet deliver nothing. This only feeds the status; it steers no command.
 */
export class DeliveryRecord {
  #heardAt = -Infinity;
  #deliveredAt = -Infinity;
  /** The failures since an article was last delivered. */
  #failures: { since: number; at: number; count: number; fault: Explained; reason: string } | undefined;
  /** For how long replies have been owed with no byte arriving. Answers to STAT do not excuse a silent BODY. */
  #silence: { length: number; at: number; ofArticles: boolean } | undefined;
  /** For how long it has had no connection but one that is being opened. */
  #dialling = 0;
  /** The latest article that was handed on unfinished. It counts as delivered once it is complete. */
  #stream: ReplyStream | undefined;
  #lookedAt = 0;

  answered(attempt: Attempt, { code, body }: Reply, now: number): void {
    this.#heardAt = now;
    if (attempt instanceof Probe) return;
    this.#heard(attempt);
    if (!downloads(attempt)) return;
    if (body instanceof ReplyStream) this.#stream = body;
    else if (code < 400) this.#delivered(now);
    else if (this.#failures?.fault === 'silent') this.#failures = undefined;
  }

  /** `line` is the provider's error line, if there was one. */
  failed(attempt: Attempt, fault: Fault, line: string | undefined, now: number): void {
    if (attempt instanceof Probe || !downloads(attempt)) return;
    // The retry of a stalled article begins to arrive too, which must not pass for a recovery.
    if (fault === 'silent' && this.#isSilent)
      this.#failures = { since: now - SILENCE, at: now, count: LEAST_FAILURES, fault, reason: NO_REPLY };
    const failure = FAILURES[fault];
    if (!failure) return;
    const { since = now, count = 0 } = this.#failures ?? {};
    this.#failures = { since, at: now, count: count + 1, fault: failure[0], reason: line ?? failure[1] };
    this.#heard(attempt);
  }

  /** One round over the connections, which times the silence. */
  look(live: ReadonlySet<Connection>, opening: number, now: number): void {
    const lookedAt = this.#lookedAt;
    const elapsed = Math.min(now - lookedAt, STALL);
    this.#lookedAt = now;
    this.#dialling = live.size === 0 && opening > 0 ? this.#dialling + elapsed : 0;
    for (const { heardAt } of live) this.#heardAt = Math.max(this.#heardAt, heardAt);
    if (this.#stream?.state === 'complete') this.#delivered(now);

    let [owes, ofArticles] = [false, this.#silence?.ofArticles ?? false];
    for (const connection of live) {
      if (connection.depth === 0 || connection.searching || connection.article !== 'unsent') continue;
      const { heardAt, statistics, stream } = connection;
      // A reply that the speed limit or a slow client holds back is on its way all the same.
      if (statistics.beganAt > 0 && (heardAt >= lookedAt || statistics.slowed || stream?.paused)) {
        this.#silence = undefined;
        return;
      }
      const owed = connection.firstForClient;
      owes ||= owed !== undefined;
      ofArticles ||= owed !== undefined && downloads(owed);
    }
    if (owes) this.#silence = { length: (this.#silence?.length ?? 0) + elapsed, at: now, ofArticles };
  }

  report(obstacle: Obstacle | undefined, now: number): Delivery {
    return {
      heardAgo: now - this.#heardAt,
      deliveredAgo: now - this.#deliveredAt,
      setback: this.#setbackInConnecting(obstacle, now) ?? this.#setbackInDelivering(now),
    };
  }

  get #isSilent(): boolean {
    return (this.#silence?.length ?? 0) >= SILENCE;
  }

  #setbackInConnecting(obstacle: Obstacle | undefined, now: number): Setback | undefined {
    if (obstacle) {
      const { cause, reason, at } = obstacle;
      return { stage: 'connect', fault: faultOf(cause, reason), reason, age: now - at };
    }
    const reason = `no greeting or login for ${SILENCE / 1000} s or more`;
    return this.#dialling >= SILENCE ? { stage: 'connect', fault: 'no_answer', reason, age: 0 } : undefined;
  }

  #setbackInDelivering(now: number): Setback | undefined {
    const [silence, failures] = [this.#silence, this.#failures];
    if (silence && this.#isSilent)
      return { stage: 'deliver', fault: 'silent', reason: NO_REPLY, age: now - silence.at };
    if (!failures || failures.count < LEAST_FAILURES || now - failures.since < GRACE) return undefined;
    return { stage: 'deliver', fault: failures.fault, reason: failures.reason, age: now - failures.at };
  }

  #delivered(now: number): void {
    this.#deliveredAt = now;
    this.#failures = this.#stream = undefined;
  }

  #heard(attempt: Attempt): void {
    if (this.#silence && (downloads(attempt) || !this.#silence.ofArticles)) this.#silence = undefined;
  }
}

const downloads = ({ request }: Attempt): boolean => isDownload(request.command.spec);
