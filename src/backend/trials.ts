import { LRUCache } from 'lru-cache';
import { command, type Command } from '../protocol/command.js';
import type { FailureKind, Reply, Request } from '../protocol/exchange.js';
import { NOBODY } from './job.js';

// A command that keeps failing may be at fault itself, or its provider may be unwell. Only the first allows a
// final answer, so the two are told apart by a control: the same verb, on an article that is known to work.

/** A command is given up after five broken connections, four wrong replies or three silences. */
const POINTS: Partial<Record<FailureKind, number>> = { broken: 2, faulty: 3, silent: 4 };
const CONTROL_AT = 6;
const GIVE_UP_AT = 10;
/** Where commands fail twice and then work, a few failures in a row are chance. */
const GIVE_UP_IF_FLAKY_AT = 30;
/** How long such a recovery, or a verdict, says something about the next command. */
const PRECEDENT = 60_000;
const REMEMBERED = { max: 1000, ttl: 10 * 60_000 };
/** This many failures of a verb with no success between them call for a control. */
const SUSPICIOUS_RUN = 5;
/** The pause between the controls of a verb that is failing. */
const CONTROL_PAUSE = 5000;
const MADE_UP_ID = '<control@nntp-proxy.invalid>';

interface Charge {
  points: number;
  /** What its latest failure added. */
  step: number;
  failures: number;
  firstFailedAt: number;
  failedAt: number;
  /** A control has worked since it began to fail. */
  controlled: boolean;
}

class VerbRecord {
  /** The last two message-ids that worked. */
  latest: string | undefined;
  earlier: string | undefined;
  workedAt = -Infinity;
  run = 0;
  failingSince: number | undefined;
  control: Promise<boolean> | undefined;
  controlledAt = -Infinity;
}

/** Which commands keep failing on one backend, and whose fault that is. */
export class Trials {
  readonly #charges = new LRUCache<string, Charge>(REMEMBERED);
  readonly #verbs = new Map<string, VerbRecord>();
  readonly #send: (request: Request) => Promise<Reply>;
  #recoveredAt = -Infinity;
  #convictedAt = -Infinity;

  constructor(send: (request: Request) => Promise<Reply>) {
    this.#send = send;
  }

  answered(request: Request, code: number, now: number): void {
    if (this.#charges.size > 0) this.#discharge(keyOf(request), now);
    const { spec, id } = request.command;
    if (code >= 400 || spec.role.kind !== 'article') return;
    const verb = this.#verb(request.command);
    if (id !== undefined && id !== verb.latest) [verb.earlier, verb.latest] = [verb.latest, id];
    this.#acquit(verb, now);
  }

  failed(request: Request, kind: FailureKind): void {
    const points = POINTS[kind];
    // All posts have the same command line.
    if (points === undefined || request.upload || request.caller === NOBODY) return;
    const key = keyOf(request);
    const now = performance.now();
    const charge = this.#charges.get(key) ?? {
      points: 0,
      failures: 0,
      firstFailedAt: now,
      controlled: false,
    };
    this.#charges.set(key, {
      ...charge,
      points: charge.points + points,
      step: points,
      failures: charge.failures + 1,
      failedAt: now,
    });
    if (request.command.spec.role.kind !== 'article' || charge.points > 0) return;
    if (++this.#verb(request.command).run === SUSPICIOUS_RUN) void this.#control(request.command);
  }

  hasFailed(request: Request): boolean {
    return this.#charges.size > 0 && this.#charges.has(keyOf(request));
  }

  /** Whether it has gone on failing, for `grace` at least, while the provider was shown to work. */
  convicts(request: Request, grace: number): boolean {
    const charge = this.#charges.get(keyOf(request));
    if (!charge?.controlled || charge.points < this.#limit) return false;
    if (charge.failedAt < this.#graceEnd(charge, grace)) return false;
    this.#convictedAt = charge.failedAt;
    return true;
  }

  /** How long to put off the try that could be its last, so that a passing fault has passed. */
  graceLeft(request: Request, grace: number): number {
    const charge = this.#charges.get(keyOf(request));
    if (!charge?.controlled || charge.points + charge.step < this.#limit) return 0;
    return Math.max(0, this.#graceEnd(charge, grace) - performance.now());
  }

  /** Whether the provider has served that verb since the command last failed, or does so now. */
  async worksOtherwise(request: Request): Promise<boolean> {
    const failedAt = this.#charges.get(keyOf(request))?.failedAt ?? Infinity;
    return this.#verb(request.command).workedAt > failedAt || this.#control(request.command);
  }

  /** Whether another try could show anything. It could not if the provider fails on everything. */
  async mayRetry(request: Request): Promise<boolean> {
    const key = keyOf(request);
    const charge = this.#charges.get(key);
    if (!charge || charge.controlled || charge.points < CONTROL_AT) return true;
    const works = await this.worksOtherwise(request);
    // What it collected while the provider was unwell must not add up to a verdict.
    if (works) [charge.controlled, charge.points] = [true, CONTROL_AT];
    else this.#charges.delete(key);
    return works;
  }

  /** Since when even the control has failed for this verb. Asking keeps the controls going. */
  failingSince(asked: Command): number | undefined {
    const verb = this.#verbs.get(asked.spec.verb);
    if (verb?.failingSince === undefined) return undefined;
    if (performance.now() - verb.controlledAt > CONTROL_PAUSE) void this.#control(asked);
    return verb.failingSince;
  }

  get #limit(): number {
    return performance.now() - this.#recoveredAt < PRECEDENT ? GIVE_UP_IF_FLAKY_AT : GIVE_UP_AT;
  }

  /** Such commands come by the thousand, as a whole post, so only the first are given time. */
  #graceEnd({ firstFailedAt }: Charge, grace: number): number {
    const lasts = this.#convictedAt > this.#recoveredAt && performance.now() - this.#convictedAt < PRECEDENT;
    return lasts ? firstFailedAt : firstFailedAt + grace;
  }

  #discharge(key: string, now: number): void {
    if ((this.#charges.get(key)?.failures ?? 0) >= 2) this.#recoveredAt = now;
    this.#charges.delete(key);
  }

  #control(asked: Command): Promise<boolean> {
    const verb = this.#verb(asked);
    const { verb: word, role } = asked.spec;
    const lines = [verb.latest, verb.earlier, MADE_UP_ID].flatMap((id) => (id ? [`${word} ${id}`] : []));
    const line = role.kind === 'article' ? lines.find((one) => !this.#charges.has(one)) : undefined;
    const settle = (works: boolean): boolean => {
      verb.control = undefined;
      verb.controlledAt = performance.now();
      if (works) this.#acquit(verb, verb.controlledAt);
      else verb.failingSince ??= verb.controlledAt;
      return works;
    };
    return (verb.control ??= this.#send({ command: command(line ?? 'DATE'), caller: NOBODY }).then(
      ({ body }) => {
        body?.release();
        return settle(true);
      },
      () => settle(false),
    ));
  }

  #acquit(verb: VerbRecord, now: number): void {
    verb.workedAt = now;
    verb.run = 0;
    verb.failingSince = undefined;
  }

  #verb({ spec }: Command): VerbRecord {
    let verb = this.#verbs.get(spec.verb);
    if (!verb) this.#verbs.set(spec.verb, (verb = new VerbRecord()));
    return verb;
  }
}

function keyOf({ command: { line, target }, selection, current }: Request): string {
  if (target === 'number') return `${line} in ${selection?.group}`;
  return target === 'current' ? `${line} at ${current} in ${selection?.group}` : line;
}
