// A *player* is a user who goes before another of the same backend's users: by priority, or by asking for far less.
// While the line's window leaves connections idle, the few in use are many times faster than the rest. So a
// player's article goes where it should arrive soonest, even if that is behind a downloader's.
import { goesBefore } from '../../policy/binding.js';
import type { QueuedUser } from '../../policy/fair-queue.js';
import type { Connection } from '../connection/connection.js';
import type { Reservations } from './reservations.js';

/**
 * An article lags if it would take this many `times` as long to finish as to come anew, since estimates are rough,
 * and this many milliseconds `more`, since a player does not notice less.
 */
const LAG = { times: 1.25, more: 250 };

/** Finds the quickest of a backend's borrowed connections for a player. `pipeline` is the most commands on one. */
export class Players {
  readonly #connections: readonly Connection[];
  readonly #reservations: Reservations;

  constructor(connections: readonly Connection[], reservations: Reservations) {
    this.#connections = connections;
    this.#reservations = reservations;
  }

  /** `idle`, unless the user is a player and another connection would bring the article sooner. */
  quickest(idle: Connection, size: number, user: QueuedUser, pipeline: number, now: number): Connection {
    if (!this.#isPlayer(user)) return idle;
    let best = idle;
    let least = idle.statistics.timeToDeliver(size, now);
    for (const connection of this.#connections) {
      const time = this.#timeOn(connection, size, user, pipeline, now);
      if (time < least) [best, least] = [connection, time];
    }
    return best;
  }

  /**
   * The connection with the earliest article of a `high` player that lags. It names one at a time, since when all
   * are slow it is the line, and second copies would slow that more.
   */
  laggard(pipeline: number, now: number): Connection | undefined {
    let earliest: Connection | undefined;
    let askedAt = Infinity;
    for (const connection of this.#connections) {
      const { head, moving } = connection.statistics;
      if (head?.delay === 'crawling') return undefined;
      const user = head?.flow?.user;
      if (!head || user?.rank !== 0 || !moving || head.queuedAt >= askedAt) continue;
      if (this.#isPlayer(user) && this.#lags(connection, user, pipeline, now))
        [earliest, askedAt] = [connection, head.queuedAt];
    }
    return earliest;
  }

  /** The other user counts while they only wait, since a film can leave a download nothing in flight for a moment. */
  #isPlayer(user: QueuedUser): boolean {
    return this.#connections.some(
      ({ lastUser: other }) => other && other.running + other.queued > 0 && goesBefore(user, other),
    );
  }

  #lags({ statistics }: Connection, user: QueuedUser, pipeline: number, now: number): boolean {
    const remaining = statistics.remaining(now);
    if (remaining < LAG.more || remaining === Infinity) return false;
    const size = statistics.head?.size ?? 0;
    const anew = Math.min(
      ...this.#connections.map((other) => this.#timeOn(other, size, user, pipeline, now)),
    );
    // A rested connection starts slowly, so it is given as long as the second copy would take.
    return now - statistics.beganAt >= anew && remaining >= LAG.times * anew + LAG.more;
  }

  /** How long the user's article would take there. Infinity where it may not go. */
  #timeOn(connection: Connection, size: number, user: QueuedUser, pipeline: number, now: number): number {
    const { statistics, lastUser, depth, state, exclusiveAttempt } = connection;
    if (depth >= Math.min(2, pipeline) || (lastUser !== user && !goesBefore(user, lastUser))) return Infinity;
    if (state !== 'ready' || exclusiveAttempt || this.#reservations.has(connection)) return Infinity;
    return statistics.timeToDeliver(size, now);
  }
}
