import type { Settings } from '../../config/settings.js';
import type { BackendStatistics } from '../../policy/backend-statistics.js';
import { patienceOf } from '../../policy/hedge.js';
import { OutlierDetection } from '../../policy/outlier-detection.js';
import { Failure } from '../../protocol/exchange.js';
import type { RateLimiter } from '../../speed/rate-limiter.js';
import type { BackendCounters } from '../../telemetry/counters.js';
import type { Log } from '../../telemetry/log.js';
import { Probe, type Attempt } from '../attempt.js';
import type { Connection } from '../connection/connection.js';
import { NO_ARTICLE, type Extras } from '../extras/extras.js';
import type { HealthCheck } from './health-check.js';

/** A provider files an article before it confirms it, and posting programs allow this long for that. */
const POST_WAIT = 60_000;
/** A longer gap between two rounds means that the process stood still, which is no fault of the provider. */
export const STALL = 250;
/** While the speed limit holds replies back, a second request gains little, so each gets at least this long. */
const LIMITED_PATIENCE = 2000;
/** For how long a provider may go on counting a connection that was cut. */
const CUT_MEMORY = 60_000;
/** Streaming tools give a STAT 5 s, in which a second round of slow misses has to fit. */
const STAT_PATIENCE = 1000;

/** Between rounds, which is how exactly a late reply is noticed. */
const ROUND = { least: 5, busy: 25, idle: 100 };

/** The time until the next round. Short limits need short rounds. */
export function roundTime({ timeouts, health }: TimeoutsOwner['shared'], busy: boolean): number {
  const shortest = Math.min(timeouts.reply, timeouts.connectionIdle, health.timeout, health.interval);
  return Math.max(ROUND.least, Math.min(busy ? ROUND.busy : ROUND.idle, shortest / 4));
}

export interface TimeoutsOwner {
  readonly shared: Pick<Settings, 'timeouts' | 'health'>;
  readonly statistics: BackendStatistics;
  readonly counters: BackendCounters;
  readonly extras: Extras;
  readonly spare: number;
}

/** Finds the replies that are late, crawling or silent, and reports them to the owners of their attempts. */
export class Timeouts {
  /** The speed limit is slowing a reply on one of the connections. */
  limited = false;
  readonly #owner: TimeoutsOwner;
  readonly #healthCheck: HealthCheck;
  readonly #limiter: RateLimiter;
  readonly #outliers: OutlierDetection;
  readonly #log: Log;
  #lookedAt = 0;
  /** The longest that a command which was sent alone has waited, while pipelining was unproven. */
  #longestSilence = 0;
  /** When a crawling connection was last cut, and how many were open until then. */
  #cut = { at: -Infinity, live: 0 };

  constructor(owner: TimeoutsOwner, healthCheck: HealthCheck, limiter: RateLimiter, log: Log) {
    this.#owner = owner;
    this.#healthCheck = healthCheck;
    this.#limiter = limiter;
    this.#outliers = new OutlierDetection(owner.statistics);
    this.#log = log;
  }

  /** One round over all connections, so that no command needs a timer of its own. */
  look(live: ReadonlySet<Connection>, othersWait: boolean, now: number): void {
    const elapsed = now - this.#lookedAt;
    this.#lookedAt = now;
    const busy = [...live].filter(({ depth }) => depth > 0);
    for (const { statistics } of busy) statistics.countTime(now);
    this.limited = busy.some(({ statistics }) => statistics.slowed);

    const judged = busy.filter(({ statistics }) => !statistics.slowed);
    const ages = judged.flatMap(({ statistics: { head, headSince, overdue } }) =>
      head?.asks === 'other' || overdue ? [] : now - headSince,
    );
    this.#owner.statistics.underWay = ages.sort((a, b) => a - b)[(ages.length - 1) >> 1] ?? 0;
    if (elapsed > STALL) {
      this.#outliers.forget();
    } else if (judged.length > 0) {
      const least = this.#limiter.binding ? LIMITED_PATIENCE : 0;
      const patience = Math.max(least, patienceOf(this.#owner.statistics));
      for (const connection of judged) this.#checkPace(connection, live, patience, now);
    }
    for (const connection of busy) {
      this.#checkSilence(connection, live, Math.min(elapsed, STALL), now);
      if (connection.stream) this.#checkStream(connection, othersWait, now);
    }
  }

  /** The provider has said "too many connections". If it allowed more before a cut, it still counts that one. */
  noteFull(live: number, reason: string, now: number): void {
    if (now - this.#cut.at < CUT_MEMORY && live < this.#cut.live) this.#owner.extras.cutting.refused(reason);
  }

  #checkPace(connection: Connection, live: ReadonlySet<Connection>, patience: number, now: number): void {
    const { statistics, first } = connection;
    if (connection.state === 'ended' || first instanceof Probe) return;
    const limit = first?.size === 0 ? Math.min(patience, STAT_PATIENCE) : patience;
    if (statistics.beganAt === 0 && now - statistics.headSince > limit) {
      // Before the owner hears of it, so that a second request does not go to a neighbour that is dead too.
      if (!connection.searching && connection.article === 'unsent')
        this.#healthCheck.doubt(live, connection, now);
      connection.markOverdue();
      connection.reportDelay('late', now);
    }
    const usual = this.#outliers.judge(statistics, now);
    if (usual !== undefined && connection.state === 'ready') {
      this.#owner.counters.redials++;
      const bytesPerSecond = Math.round((1000 * statistics.received) / (now - statistics.beganAt));
      this.#log.info({ bytesPerSecond, usual: Math.round(usual * 1000) }, 'replacing a crawling connection');
      connection.crawls = true;
      connection.retire();
      connection.reportDelay('crawling', now);
    }
    const isUnwanted = connection.crawls && !connection.stream && connection.attempts.every(isCancelled);
    if (isUnwanted && this.#mayCut(connection, live)) this.#cutOff(connection, live, 'it crawls');
  }

  #checkSilence(connection: Connection, live: ReadonlySet<Connection>, elapsed: number, now: number): void {
    const silence = connection.countSilence(elapsed);
    if (silence === 0) return;
    if (this.#healthCheck.isDead(connection)) return connection.lose('its neighbours have died');
    const [limit, setting] = this.#silenceLimit(connection);
    if (!this.#owner.extras.pipelining.proven && this.#checkPipelining(connection, live, silence)) return;
    if (silence <= limit) return;
    const reason = `no reply within ${setting}`;
    // Compression may be the cause, so it is not waited for as a plain reply is.
    if (connection.parser.isCompressing) return connection.timeOut(reason);
    const { first } = connection;
    // A reply that has not begun may still come, so it is waited for as long as anybody wants it.
    if (first && first.delay !== 'silent' && connection.mayStillAnswer) {
      if (!(first instanceof Probe)) this.#log.warn({ reason }, 'connection is silent');
      // So long a wait is not worth risking again, where pipelining has never worked.
      connection.pipeline.noteFailure(reason, !this.#owner.extras.pipelining.proven);
      connection.displaceBehind(first);
      connection.retire();
      first.fallBehind('silent', now);
    }
    if (!first || first.cancelled || !connection.mayStillAnswer) connection.timeOut(reason);
  }

  /** A provider that cannot take pipelining may just stay silent. True if the connection is given up for that. */
  #checkPipelining(connection: Connection, live: ReadonlySet<Connection>, silence: number): boolean {
    if (!connection.mayStillAnswer || connection.searching) return false;
    const { health } = this.#owner.shared;
    const { pipelining, date } = this.#owner.extras;
    if (connection.pipeline.head?.sent === 'alone') {
      this.#longestSilence = Math.max(this.#longestSilence, silence);
      if (silence > health.timeout) pipelining.failedWithout();
    }
    if (silence <= Math.max(health.timeout, 2 * this.#longestSilence)) return false;
    // The last connection may only be slow, unless this provider is known not to take pipelining.
    if (pipelining.stops === 0 && !this.#mayCut(connection, live)) {
      if (!date.inDoubt) connection.pipeline.checkForDrop();
      return false;
    }
    connection.pipeline.noteFailure('no reply within health.timeout');
    this.#cutOff(connection, live, 'it does not answer a pipelined command');
    return true;
  }

  /** A provider may count a cut connection for a minute more, so the last one that can be had is never cut. */
  #mayCut(connection: Connection, live: ReadonlySet<Connection>): boolean {
    const { extras, spare } = this.#owner;
    const hasOther = [...live].some((other) => other !== connection && other.state === 'ready');
    return (hasOther || spare > 0) && extras.cutting.allows();
  }

  #cutOff(connection: Connection, live: ReadonlySet<Connection>, reason: string): void {
    this.#cut = { at: this.#lookedAt, live: live.size };
    connection.abort(reason);
  }

  #silenceLimit(connection: Connection): [limit: number, setting: string] {
    const { timeouts, health } = this.#owner.shared;
    const { first } = connection;
    const { date, headerProbe } = this.#owner.extras;
    // A provider may take long over a miss, so where one is the only probe it gets the time of a client's command.
    const mayBeSlow = first?.request.command === NO_ARTICLE && !date.proven;
    if ((first instanceof Probe && !mayBeSlow) || first?.extra === headerProbe)
      return [health.timeout, 'health.timeout'];
    if (connection.article === 'sent')
      return [Math.max(POST_WAIT, timeouts.reply), 'the wait for a confirmation'];
    // A compressed reply gets less patience only while it can still be asked for again unseen.
    return connection.searching && (connection.stream || !connection.parser.isCompressing)
      ? [timeouts.search, 'timeouts.search']
      : [timeouts.reply, 'timeouts.reply'];
  }

  /** Hands on what has come of a slow stream, and takes the connection back from a client that does not read. */
  #checkStream(connection: Connection, othersWait: boolean, now: number): void {
    connection.flow();
    const { stream } = connection;
    if (!stream?.paused || !(othersWait || connection.attempts.length > 0)) return;
    // A stream that nobody has begun may be behind a command that needs this very connection. Ending it
    // costs little, as its fetch asks again unseen.
    const patience = this.#owner.shared.timeouts.queue * (stream.begun ? 0.4 : 0.04);
    if (now - stream.readAt <= patience) return;
    stream.break(Failure.atLimit('limit', 'The reply was not read while others waited', 'timeouts.queue'));
    connection.abort('its client does not read while others wait');
  }
}

const isCancelled = ({ cancelled }: Attempt): boolean => cancelled;
