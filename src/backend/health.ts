import type { HealthSettings } from '../config/settings.js';
import type { Log } from '../telemetry/log.js';
import type { RefusalKind } from './refusal.js';

type Outage = 'down' | 'bad_certificate' | 'login_refused' | 'address_refused' | 'out_of_quota';

export type HealthState =
  | { kind: 'starting' | 'up' }
  /** The provider takes `ceiling` connections and no more. */
  | { kind: 'full'; ceiling: number; reason: string }
  | { kind: Outage; reason: string };

/** For each refusal: the state, the log line, and the first and longest wait in units of `health.interval`. */
const OUTAGES: Record<Exclude<RefusalKind, 'full'>, [Outage, string, number, number]> = {
  down: ['down', 'backend is down', 1 / 30, 1],
  certificate: ['bad_certificate', "backend's certificate is not trusted", 1 / 2, 2],
  address: ['address_refused', "backend's account is in use from another address", 1, 10],
  login: ['login_refused', 'backend refused the login', 2, 30],
  quota: ['out_of_quota', 'backend is out of quota at the provider', 10, 120],
};

const PARALLEL_CONNECTS = 8;
/** In units of `health.interval`. Above the longest wait, so a cap that is pressed on is never forgotten. */
const CAP_MEMORY = 4;

/** Whether a provider is in service, and when it may be connected to. It owns no socket and no timer. */
export class Health {
  settings: HealthSettings;
  #state: HealthState = { kind: 'starting' };
  #failures = 0;
  #setbacks = 0;
  #setbackAt = 0;
  #retryAt = 0;
  #cappedAt = 0;
  readonly #log: Log;

  constructor(settings: HealthSettings, log: Log) {
    this.settings = settings;
    this.#log = log;
  }

  get state(): HealthState {
    return this.#state;
  }

  get inService(): boolean {
    const { kind } = this.#state;
    return kind === 'up' || kind === 'full' || kind === 'starting';
  }

  /** The last thing seen of it was a failure. */
  get suspect(): boolean {
    return this.#failures > 0;
  }

  mayConnect(live: number, opening: number): boolean {
    const state = this.#state;
    if (state.kind === 'full' && live + opening < state.ceiling) return opening < PARALLEL_CONNECTS;
    if (performance.now() < this.#retryAt) return false;
    // Refusals come faster than logins, so with no connection yet a mere cap would look like an outage.
    return opening < (state.kind === 'up' && !this.suspect && live > 0 ? PARALLEL_CONNECTS : 1);
  }

  connected(live: number, most: number): void {
    const state = this.#state;
    if (state.kind === 'starting') this.#recover();
    if (state.kind !== 'full' || live <= state.ceiling) return;
    state.ceiling = live;
    this.#setbacks = 0;
    this.#retryAt = Math.max(this.#retryAt, performance.now() + this.settings.interval / 30);
    if (live >= most) this.#recover();
  }

  /** A suspension ends only with a probe: replies that were already under way say nothing about it. */
  answered(probe: boolean, now: number): void {
    this.#failures = 0;
    const { kind } = this.#state;
    const capIsOld = kind === 'full' && now - this.#cappedAt > CAP_MEMORY * this.settings.interval;
    if (kind === 'down' || capIsOld || (probe && !this.inService)) this.#recover();
  }

  /** A connection fell silent, or failed before it had answered anything. */
  failed(reason: string): void {
    if (++this.#failures >= this.settings.failures || !this.inService) this.#suspend('down', reason);
    else this.#retryAt = performance.now() + Math.min(this.settings.interval, 100 * this.#failures);
  }

  /** `live` is the number of connections that still work. */
  refused(kind: RefusalKind, reason: string, live: number): void {
    // While other connections work, whatever keeps one more from opening is in effect a cap.
    if (kind === 'full' || (live > 0 && kind !== 'quota' && this.inService)) this.#cap(live, reason);
    else if (kind === 'down') this.failed(reason);
    else this.#suspend(kind, reason);
  }

  #cap(ceiling: number, reason: string): void {
    if (this.#state.kind !== 'full') {
      this.#log.warn({ reason, connections: ceiling }, 'backend takes no more connections');
    }
    this.#state = { kind: 'full', ceiling, reason };
    this.#cappedAt = performance.now();
    this.#backOff(1 / 30, ceiling === 0 ? 1 / 2 : 2);
  }

  #suspend(refusal: keyof typeof OUTAGES, reason: string): void {
    const [kind, message, first, longest] = OUTAGES[refusal];
    if (this.#state.kind !== kind) {
      this.#log.error({ reason }, message);
      this.#retryAt = 0;
    }
    this.#state = { kind, reason };
    this.#backOff(first, longest);
  }

  #recover(): void {
    this.#state = { kind: 'up' };
    this.#retryAt = 0;
    this.#log.info('backend is up');
  }

  #backOff(first: number, longest: number): void {
    const now = performance.now();
    // Connects that were under way together are one setback.
    if (now < this.#retryAt) return;
    const { interval } = this.settings;
    // Setbacks are forgotten slowly, so that a provider that recovers only to fail again is no storm either.
    if (now - this.#setbackAt > interval) this.#setbacks = 0;
    const wait = interval * Math.min(longest, first * 2 ** this.#setbacks++);
    this.#setbackAt = this.#retryAt = now + wait * (0.75 + Math.random() / 2);
  }
}
