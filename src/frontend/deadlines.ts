import type { Services } from './services.js';
import type { Session } from './session.js';

/** While memory is tight, a client that has taken nothing for this share of `timeouts.write` is dropped. */
const TIGHT_SHARE = 1 / 20;

/** One timer for all sessions, so that an idle one costs none. */
export class Deadlines {
  readonly #services: Services;
  readonly #sessions: ReadonlySet<Session>;
  #timer: NodeJS.Timeout | undefined;

  constructor(services: Services, sessions: ReadonlySet<Session>) {
    this.#services = services;
    this.#sessions = sessions;
    this.#schedule();
  }

  stop(): void {
    clearTimeout(this.#timer);
  }

  #schedule(): void {
    const { login, idle, write } = this.#services.settings.timeouts;
    const period = Math.max(10, Math.min(1000, login / 4, idle / 4, write * TIGHT_SHARE));
    this.#timer = setTimeout(() => {
      this.#check(period);
      this.#schedule();
    }, period);
  }

  #check(period: number): void {
    const { settings, gate, budget } = this.#services;
    const { login, idle, write } = settings.timeouts;
    const now = performance.now();
    const stalled: Session[] = [];
    for (const session of this.#sessions) {
      const { usage, outbox, peer } = session;
      const stalledFor = outbox.writingSince === 0 ? 0 : now - outbox.writingSince;
      const quietFor = usage.quietFor(period, session.idle);
      if (stalledFor > write) {
        session.abort('timeouts.write');
      } else if (
        !session.grant &&
        Date.now() - usage.startedAt > login &&
        !gate.welcomesGuest(peer.address)
      ) {
        session.dismiss('timeouts.login', 'No login in time');
      } else if (quietFor > idle) {
        // Between commands, a client would take any words for the reply to its next (RFC 3977 section 3.1).
        session.dismiss('timeouts.idle', session.conversing ? 'Idle for too long' : undefined);
      } else if (stalledFor > write * TIGHT_SHARE && outbox.held > 0) {
        stalled.push(session);
      }
    }
    stalled.sort((a, b) => b.outbox.held - a.outbox.held);
    for (const session of stalled) if (budget.tight) session.abort('limits.buffers');
  }
}
