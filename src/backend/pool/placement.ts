import { hasRoom, isKept, isWorthJoining } from '../../policy/binding.js';
import type { QueuedUser } from '../../policy/fair-queue.js';
import { HOLD_LIMIT, type Caller } from '../../protocol/exchange.js';
import type { Connection } from '../connection/connection.js';
import type { Attempt } from '../attempt.js';
import { Players } from './players.js';
import type { Reservations } from './reservations.js';

/** How long an attempt that needs a new connection waits for one, before any will do. */
const NEW_CONNECTION_WAIT = 2000;

/** The terms of one pass over the queue. */
export interface Round {
  readonly now: number;
  /** The most commands on one connection: in this pass, and at all. */
  readonly depth: number;
  readonly pipeline: number;
  /** No further connection is to be had. */
  readonly exhausted: boolean;
}

/** Decides which of a backend's borrowed connections an attempt goes to. */
export class Placement {
  readonly players: Players;
  readonly #connections: readonly Connection[];
  readonly #reservations: Reservations;
  #chosen: Connection | undefined;

  constructor(connections: readonly Connection[], reservations: Reservations) {
    this.#connections = connections;
    this.#reservations = reservations;
    this.players = new Players(connections, reservations);
  }

  hasRoom(depth: number): boolean {
    for (const connection of this.#connections) if (this.#accepts(connection, depth)) return true;
    return false;
  }

  /** The session's own connection, which is an idle one if it had none. */
  chooseOwn(caller: Caller, { depth }: Round): Connection | undefined {
    const reservations = this.#reservations;
    const own = reservations.of(caller);
    if (own) return this.#accepts(own, depth) ? own : undefined;
    const free = this.#connections.find((connection) => connection.idle && !reservations.has(connection));
    if (free) reservations.add(caller, free);
    return free;
  }

  /** The connection with the least in the way. With no `asker`, one that is kept for another will do. */
  choose(attempt: Attempt, asker: QueuedUser | undefined, round: Round): Connection | undefined {
    const { now, depth, exhausted } = round;
    const chosen = this.#chosen;
    if (chosen?.usedAt === now && chosen.lastUser === asker && this.#mayJoin(chosen, attempt, round))
      return chosen;
    const reservations = this.#reservations;
    if (attempt.exclusive && this.#wouldTakeLast(attempt)) return undefined;
    // Sessions' own connections are lent out only when there is no other way to reach this backend.
    const lends = exhausted && reservations.size === this.#connections.length;

    let best: Connection | undefined;
    let least = Infinity;
    for (const connection of this.#connections) {
      if (!this.#accepts(connection, depth) || !suits(attempt, connection, now)) continue;
      if (reservations.has(connection) && (!lends || reservations.isTainted(connection))) continue;
      const { statistics } = connection;
      if (asker && isKept(statistics, connection.lastUser, asker, now)) continue;
      // Depth decides between replies that take no time.
      const inTheWay = statistics.backlog + statistics.depth / 1000;
      if (!best || inTheWay < least || (inTheWay === least && isBetter(connection, best, attempt)))
        [best, least] = [connection, inTheWay];
    }
    if (best?.idle && asker && attempt.size > 0 && !attempt.needsNewConnection && !attempt.exclusive)
      best = this.players.quickest(best, attempt.size, asker, round.pipeline, now);
    this.#chosen = best;
    return best;
  }

  /** Whether an attempt may go out in one write with the attempt before it. */
  #mayJoin(connection: Connection, attempt: Attempt, { now, pipeline }: Round): boolean {
    if (attempt.asks === 'other' || !isWorthJoining(connection.statistics, attempt.size)) return false;
    return this.#accepts(connection, pipeline) && suits(attempt, connection, now);
  }

  /** A session's own connection is pipelined as the client would do it: nobody else is there to pass. */
  #accepts(connection: Connection, depth: number): boolean {
    if (connection.state !== 'ready' || connection.exclusiveAttempt) return false;
    return this.#reservations.has(connection)
      ? connection.depth < depth
      : hasRoom(connection.statistics, depth);
  }

  /** One session's long searches must leave a connection for everyone else. */
  #wouldTakeLast({ caller, request }: Attempt): boolean {
    if (request.command.spec.pipelined && caller.typicalSize <= HOLD_LIMIT) return false;
    let open = 0;
    let ownSearch = false;
    for (const { exclusiveAttempt } of this.#connections) {
      if (!exclusiveAttempt) open++;
      else if (exclusiveAttempt.caller === caller) ownSearch = true;
    }
    return ownSearch && open <= 1;
  }
}

function suits({ needsNewConnection, queuedAt }: Attempt, { openedAt }: Connection, now: number): boolean {
  return !needsNewConnection || openedAt > queuedAt || now - queuedAt > NEW_CONNECTION_WAIT;
}

/**
 * Of two connections with as much in the way, one that has the group selected saves a command. Otherwise an article
 * takes the one that carried an article last, whose congestion window is still open, and other commands leave it.
 */
function isBetter(one: Connection, other: Connection, { request, size }: Attempt): boolean {
  if (other.replay.satisfies(request.selection)) return false;
  if (one.replay.satisfies(request.selection)) return true;
  const lead = one.statistics.transferredAt - other.statistics.transferredAt;
  return size > 0 ? lead > 0 : lead < 0;
}
