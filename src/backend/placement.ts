import type { Caller } from '../protocol/exchange.js';
import type { Connection } from './connection.js';
import { suits, type Job } from './job.js';

/** Sessions whose replies are smaller than this are readers, who wait on each one. */
const SMALL_REPLY = 64 * 1024;
/** How long after a reader's last command one connection is still kept short. */
const READER_MEMORY = 10_000;

/** Decides which of a backend's borrowed connections a job goes to. */
export class Placement {
  readonly #connections: readonly Connection[];
  /** Dedicated mode: each session's own connection. */
  readonly #owned = new Map<Caller, Connection>();
  readonly #owners = new Map<Connection, Caller>();
  /** Those that have carried an unknown command, and so are fit for nobody else. */
  readonly #tainted = new WeakSet<Connection>();
  #readerSeenAt = -Infinity;

  constructor(connections: readonly Connection[]) {
    this.#connections = connections;
  }

  get dedicated(): number {
    return this.#owned.size;
  }

  connectionOf(caller: Caller): Connection | undefined {
    return this.#owned.get(caller);
  }

  isOwned(connection: Connection): boolean {
    return this.#owners.has(connection);
  }

  /** The session's own connection if it is idle, from now on fit for nobody else. */
  surrender(caller: Caller): Connection | undefined {
    const connection = this.#owned.get(caller);
    if (!connection?.idle) return undefined;
    this.#tainted.add(connection);
    return connection;
  }

  /** Frees a departed session's connection for others, or closes it if it is not fit for them. */
  leave(caller: Caller): void {
    const connection = this.#owned.get(caller);
    if (connection?.state === 'lent') connection.abort('its session ended');
    else if (connection && !this.disown(connection)) connection.retire();
  }

  /** Ends a connection's dedication, and says whether it may serve others. */
  disown(connection: Connection): boolean {
    const caller = this.#owners.get(connection);
    if (caller) this.#owned.delete(caller);
    this.#owners.delete(connection);
    return !this.#tainted.has(connection);
  }

  hasRoom(depth: number): boolean {
    return this.#connections.some((connection) => accepts(connection, depth));
  }

  /** The session's own connection, which is an idle one if it had none. */
  chooseOwn(caller: Caller, depth: number): Connection | undefined {
    let connection = this.#owned.get(caller);
    if (!connection) {
      connection = this.#connections.find((candidate) => candidate.idle && !this.isOwned(candidate));
      if (!connection) return undefined;
      this.#owned.set(caller, connection);
      this.#owners.set(connection, caller);
    }
    return accepts(connection, depth) ? connection : undefined;
  }

  /**
   * The connection with the least in the way, among those with fewer than `depth` jobs. `exhausted` says
   * that no further connection is to be had.
   */
  choose(job: Job, depth: number, exhausted: boolean, now: number): Connection | undefined {
    const connections = this.#connections;
    const { command, selection } = job.request;
    if (job.blocks && this.#wouldTakeLast(job)) return undefined;
    // Sessions' own connections are lent out only when there is no other way to reach this backend.
    const lendOwned = exhausted && this.#owned.size === connections.length;
    const small = job.cost <= SMALL_REPLY;
    // While readers are about, large replies are not pipelined on the first connection.
    const keptShort = !small && connections.length > 1 && now - this.#readerSeenAt < READER_MEMORY;

    let best: Connection | undefined;
    for (const connection of connections) {
      if (!accepts(connection, keptShort && connection === connections[0] ? 1 : depth)) continue;
      if (!suits(job, connection.openedAt, now)) continue;
      if (this.#owned.size > 0 && this.isOwned(connection)) {
        if (!lendOwned || this.#tainted.has(connection)) continue;
      }
      const spareReplay = connection.load === best?.load && connection.replay.satisfies(selection);
      if (!best || connection.load < best.load || spareReplay) best = connection;
    }
    if (best && small && command.spec.blockCode !== undefined) this.#readerSeenAt = now;
    return best;
  }

  /** One session's long searches must leave a connection for everyone else. */
  #wouldTakeLast({ request }: Job): boolean {
    let open = 0;
    let ownSearch = false;
    for (const { blocker } of this.#connections) {
      if (!blocker) open++;
      else if (blocker.request.caller === request.caller) ownSearch = true;
    }
    return ownSearch && open <= 1;
  }
}

function accepts(connection: Connection, depth: number): boolean {
  return connection.state === 'ready' && connection.depth < depth && !connection.blocker;
}
