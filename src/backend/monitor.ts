import type { BackendSettings } from '../config/settings.js';
import { command } from '../protocol/command.js';
import type { Request } from '../protocol/exchange.js';
import type { Log } from '../telemetry/log.js';
import type { Connection, Ending } from './connection.js';
import type { Health } from './health.js';
import { createJob, type Job } from './job.js';
import { quote } from './quote.js';

const PROBE: Request = {
  command: command('DATE'),
  caller: { user: '', gone: false, typicalSize: 0, awaitsOrder: false },
};

/** `scout`: opened while the backend was out of service. `check`: opened only because a probe was due. */
export type Errand = 'work' | 'scout' | 'check';

/** Tells `Health` what a backend's connections show, and probes with DATE when they show nothing. */
export class Monitor {
  readonly #health: Health;
  readonly #log: Log;
  readonly #errands = new WeakMap<Connection, Errand>();
  /** The commands that connections have failed on since the last reply. */
  readonly #culprits = new Set<string>();
  #probeAt = 0;
  #renewedAt = -Infinity;

  constructor(health: Health, log: Log) {
    this.#health = health;
    this.#log = log;
  }

  /** How many connections it takes for a probe that is due to find one; 0 if none need be opened. */
  connectionsForProbe(live: ReadonlySet<Connection>): number {
    if (this.#health.inService) return live.size === 0 && performance.now() >= this.#probeAt ? 1 : 0;
    // A stream or a tunnel can last for hours, so recovery does not wait for it.
    for (const connection of live) if (!connection.stream && connection.state !== 'lent') return 0;
    return live.size + 1;
  }

  /** What a connection that is being opened now is for. */
  errand(needed: boolean): Errand {
    if (!this.#health.inService) return 'scout';
    return needed || this.#probeAt === 0 ? 'work' : 'check';
  }

  watch(connection: Connection, errand: Errand): void {
    this.#errands.set(connection, errand);
  }

  /** Called every tick for each idle connection. */
  tend(connection: Connection, now: number): void {
    const errand = this.#errands.get(connection);
    // DATE works on a spent account too, so only a new login may end a suspension.
    if (!this.#health.inService && (errand !== 'scout' || connection.hasAnswered)) return connection.retire();
    if (connection.hasAnswered && now - connection.heardAt <= this.#health.settings.interval) return;
    const done = (): void => {
      // It is not kept, or an unused account would never be left alone.
      if (errand === 'check' && connection.usedAt === 0) connection.retire();
    };
    connection.take(createJob(PROBE, done, done, true), now);
    connection.flush();
  }

  answered(job: Job, connection: Connection, now: number): void {
    this.#probeAt = now + this.#health.settings.interval;
    if (this.#culprits.size > 0) this.#culprits.clear();
    this.#health.answered(job.probe && this.#errands.get(connection) === 'scout', now);
  }

  /** The provider answered 48x. Says whether a new connection, with a new login, is worth trying. */
  wantsLogin(job: Job, line: string, settings: BackendSettings, workedBefore: boolean): boolean {
    const now = performance.now();
    const lately = now - this.#renewedAt < this.#health.settings.interval * 2;
    if (!lately) {
      this.#renewedAt = now;
      this.#log.warn('backend asks for a login in mid-session; check its username and password');
    }
    const renew = settings.username !== undefined && (workedBefore || !lately);
    if (job.probe && !renew)
      this.#health.refused('login', `it answers ${line.slice(0, 3)} to every command`, 0);
    return renew;
  }

  ended(
    connection: Connection,
    ending: Ending,
    culprit: Job | undefined,
    settings: BackendSettings,
    live: number,
  ): void {
    if (ending.kind === 'refused')
      return this.#health.refused(ending.problem, quote(ending.line, settings), live);
    const { kind, reason } = ending;
    this.#log[kind === 'routine' ? 'debug' : 'warn']({ reason }, 'connection closed');
    // Providers drop working connections all the time. Whether one is down shows on the next.
    if (kind === 'routine' || (kind === 'broken' && connection.hasAnswered)) return;
    if (culprit && !culprit.probe) {
      // One article that always breaks its connection says nothing about the others.
      const { line } = culprit.request.command;
      if (this.#culprits.has(line)) return;
      if (this.#culprits.size < this.#health.settings.failures) this.#culprits.add(line);
    }
    this.#health.failed(reason);
  }
}
