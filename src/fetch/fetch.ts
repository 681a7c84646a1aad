import type { Fault } from '../backend/attempt.js';
import type { Backend } from '../backend/backend.js';
import { ReplyStream } from '../backend/connection/reply-stream.js';
import type { Clock, Timer } from '../host/clock.js';
import { Block } from '../protocol/block.js';
import { Failure, type Caller, type Reply, type Request } from '../protocol/exchange.js';
import { rankOf } from '../protocol/priority.js';
import { saysMissing } from '../protocol/status-line.js';
import type { Inspection, Verdict } from '../verify/inspection.js';
import type { Affinity } from './affinity.js';
import { answerFor } from './answers.js';
import { deadlineOf, decide } from './decide.js';
import { CLIENT_LEFT, failureOf } from './failures.js';
import { hedgeCost } from './hedging.js';
import { closeAccounts, excuseWaits, recordAnswer, sampleWeightOf } from './records.js';
import { countsAgainstBackend, FetchAttempt, isBehind } from './state.js';
import type { AttemptOwner, Decision, FetchState, Outcome, Plan, Repair, Rules, Waiter } from './state.js';

/** How often every fetch is looked at, for the changes that no attempt reports: in backends, clients and time. */
export const BEAT = 100;
/** What is left after this many decisions in a row waits for the next beat, so that no fetch can hold the process. */
const MOST_STEPS = 1000;
/** After one farewell any connection will do. After this many, it takes a new one to learn the cause. */
const FAREWELLS_FOR_NEW = 2;

/** What all fetches share. */
export interface FetchHost extends Rules {
  readonly clock: Clock;
  pick(among: readonly Backend[], fetch: FetchState, now: number): Backend | undefined;
  /** Whether backends would send a command for this session now. They do not while its replies pile up. */
  admits(caller: Caller): boolean;
  accepts(request: Request, reply: Reply, fetchedFor: Caller): boolean;
  /** Starts a fetch of its own for a waiter that cannot use this one's answer. */
  alone(request: Request, plan: Plan): Promise<Reply>;
  noteLetDown(caller: Caller, backends: readonly Backend[], now: number): void;
  settled(fetch: Fetch, waiter: Waiter, result: number | Failure, now: number): void;
  finished(fetch: Fetch): void;
}

/** Owns all the attempts of one question to the providers, and carries out what `decide` says. */
export class Fetch implements FetchState, AttemptOwner {
  readonly request: Request;
  readonly plan: Plan;
  readonly attempts: FetchAttempt[] = [];
  readonly waiters: Waiter[];
  lead: Caller;
  lacking: readonly Backend[] = NONE;
  repair: Repair | undefined;
  affinity: Affinity | undefined;
  position = 0;
  inspection: Inspection | undefined;
  /** For the host: its place in the list of fetches, and the next that may be shared for the same id. */
  index = 0;
  sibling: Fetch | undefined;
  /** `draining`: it has no waiter left, but attempts that were sent have yet to end. */
  #phase: 'waiting' | 'deciding' | 'draining' | 'closed' = 'waiting';
  /** The waiter that gets the answer first is the one that it counts as fetched for. */
  #answered = false;
  #reserved = 0;
  #beatAt: number;
  readonly #startedAt: number;
  #timer: Timer | undefined;
  readonly #host: FetchHost;

  constructor(host: FetchHost, plan: Plan, waiter: Waiter, now: number) {
    this.#host = host;
    this.plan = plan;
    this.request = waiter.request;
    this.waiters = [waiter];
    this.lead = waiter.request.caller;
    this.#beatAt = this.#startedAt = now;
  }

  join(waiter: Waiter, now: number): void {
    this.waiters.push(waiter);
    this.review(now);
  }

  beat(now: number): void {
    // Most fetches end before their second beat, and one that has only just been sent needs nothing until then.
    if (now - this.#startedAt < BEAT && this.attempts.length === 1 && this.attempts[0]?.state === 'sent')
      return;
    excuseWaits(this, this.#beatAt, now);
    this.#beatAt = now;
    this.review(now);
  }

  /** Acts until there is nothing to do but wait. */
  review(now: number): void {
    if (this.#phase !== 'waiting') return;
    this.#phase = 'deciding';
    for (let waiter, steps = 1; (waiter = this.#prepare(now)); steps++) {
      const decision = decide(this, waiter, this.#host, now);
      if (this.#carryOut(decision, waiter, now) === 'go on' && steps < MOST_STEPS) continue;
      this.#phase = 'waiting';
      const deadline = deadlineOf(waiter, this.#host);
      const until = decision.kind === 'wait' ? decision.until : Infinity;
      return this.#wakeAt(Math.min(until, deadline > now ? deadline : Infinity), now);
    }
    this.#finish(now);
  }

  attemptDelayed(attempt: FetchAttempt, now: number): void {
    attempt.wasDelayed = true;
    if (attempt.delay === 'silent') attempt.backend.poison.failed(attempt, 'silent', now);
    this.review(now);
  }

  attemptEnded(attempt: FetchAttempt, result: Reply | Fault, now: number): void {
    attempt.endedAt = now;
    if (typeof result === 'string') this.#failed(attempt, result, now);
    else this.#replied(attempt, result, now);
    if (this.#phase === 'draining') this.#drain();
    else this.review(now);
  }

  /** Brings the state up to date with what nobody reports, and returns the waiter whose deadline is nearest. */
  #prepare(now: number): Waiter | undefined {
    const { waiters } = this;
    for (let at = waiters.length; at-- > 0;) {
      const waiter = waiters[at];
      if (waiter?.request.caller.gone) this.#reject(waiter, CLIENT_LEFT, now);
    }
    let next = waiters[0];
    if (next) this.lead = next.request.caller;
    for (let at = 1, other; next && (other = waiters[at]); at++) {
      if (this.#urgencyOf(other.request.caller) < this.#urgencyOf(this.lead))
        this.lead = other.request.caller;
      if (other.stopwatch.deadline(0) < next.stopwatch.deadline(0)) next = other;
    }
    for (const attempt of this.attempts) {
      const body = attempt.reply?.body;
      if (!(body instanceof ReplyStream) || body.state !== 'broken') continue;
      attempt.reply = undefined;
      this.#failed(attempt, body.takenBack ? 'displaced' : 'broken', now);
    }
    return next;
  }

  /** One client's slow reading must not hold up the others who share its fetch. */
  #urgencyOf(caller: Caller): number {
    return rankOf(caller) + (this.#host.admits(caller) && caller.halfClosedAt === undefined ? 0 : 10);
  }

  #carryOut(decision: Decision, waiter: Waiter, now: number): 'wait' | 'go on' {
    switch (decision.kind) {
      case 'start': {
        if (decision.instead) this.#withdraw(decision.instead, 'unsent', now);
        const isFirst = this.attempts.length === 0;
        const attempt = this.#start(decision, now);
        return isFirst && attempt?.live ? 'wait' : 'go on';
      }
      case 'withdraw':
        this.#withdraw(decision.attempt, decision.as, now);
        return 'go on';
      case 'cut':
        decision.attempt.carrier?.abort('it is silent, and its command is asked again');
        return 'go on';
      case 'flow':
        decision.attempt.carrier?.flow();
        return decision.attempt.live ? 'wait' : 'go on';
      case 'control':
        decision.backend.poison.control(this.request.command);
        return 'wait';
      case 'wait':
        this.#wait(decision.away, waiter, now);
        return 'wait';
      case 'answer':
        for (const { poison } of decision.poisoned ?? NONE) poison.noteVerdict(now);
        this.#answer(waiter, decision.reply, now);
        return 'go on';
      case 'make do': {
        const best = this.inspection?.makeDo(decision.obstacle);
        if (best) this.#answer(waiter, best, now);
        else this.#reject(waiter, failureOf(undefined), now);
        return 'go on';
      }
      case 'fail':
        for (const { poison } of decision.poisoned ?? NONE) poison.noteVerdict(now);
        if (decision.away) this.#host.noteLetDown(waiter.request.caller, decision.away, now);
        this.#reject(waiter, decision.failure, now);
        return 'go on';
    }
  }

  #start({ among, reason }: Extract<Decision, { kind: 'start' }>, now: number): FetchAttempt | undefined {
    const backend = this.#host.pick(among, this, now);
    if (!backend) throw new Error('A fetch was told to start on no backend');
    const attempt = new FetchAttempt(this, backend, reason, now);
    if (this.attempts.length > 0 || backend.poison.isSuspect(this.request)) this.#equip(attempt);
    if (this.attempts.length === 0) attempt.weight = sampleWeightOf(this, backend);
    this.attempts.push(attempt);
    const vetting = this.plan.vet?.(backend);
    if (vetting) void this.#submitAfter(vetting, attempt);
    else backend.submit(attempt);
    return attempt;
  }

  /** Sets what an attempt inherits from those before it. */
  #equip(attempt: FetchAttempt): void {
    const { backend, size } = attempt;
    const here = this.attempts.filter((other) => other.backend === backend);
    const farewells = here.reduce((sum, { outcome }) => sum + farewellsIn(outcome), 0);
    attempt.needsNewConnection = farewells >= FAREWELLS_FOR_NEW && !here.some(({ failed }) => failed);
    // If it breaks the connection again, it should take no other command with it.
    attempt.exclusive ||= backend.poison.isSuspect(this.request);
    const slow = attempt.reason === 'hedge' && size > 0 && this.attempts.find(({ live }) => live);
    if (!slow) return;
    attempt.extra = backend.extras.hedging;
    const cost = hedgeCost(slow, backend);
    slow.backend.counters.hedges++;
    this.#reserved += cost;
    this.#host.hedgeBudget.spend(cost);
  }

  async #submitAfter(vetting: Promise<Reply | undefined>, attempt: FetchAttempt): Promise<void> {
    const objection = await vetting.catch((): Fault => 'broken');
    if (!attempt.live) return;
    if (objection === undefined) attempt.backend.submit(attempt);
    else this.attemptEnded(attempt, objection, this.#host.clock.now());
  }

  #withdraw(attempt: FetchAttempt, as: 'unsent' | 'overflow', now: number): void {
    attempt.backend.cancel(attempt);
    attempt.endedAt = now;
    this.#failed(attempt, as, now);
  }

  #wait(away: readonly Backend[] | undefined, waiter: Waiter, now: number): void {
    if (away) {
      for (const each of this.waiters) each.outageSince ??= now;
      for (const backend of away) backend.hurry();
    } else if (this.attempts.some(({ outcome }) => outcome === 'good')) {
      waiter.request.caller.whenNext?.(waiter.request.command, () => this.review(this.#host.clock.now()));
    }
  }

  /** Only a moment that may come before its next beat needs a timer. */
  #wakeAt(moment: number, now: number): void {
    const { clock } = this.#host;
    this.#timer?.cancel();
    if (moment < Math.max(now, this.#startedAt + BEAT) + BEAT)
      this.#timer = clock.after(Math.ceil(moment - now), () => this.review(clock.now()));
  }

  #failed(attempt: FetchAttempt, fault: Fault, now: number): void {
    const { backend } = attempt;
    if (fault === 'unsent') {
      attempt.outcome = fault;
      this.attempts.splice(this.attempts.indexOf(attempt), 1);
      return;
    }
    if (fault === 'overflow' || fault === 'full') backend.counters.overflows++;
    // A farewell is about the connection, unless a new connection says it too or the command has failed before.
    const isOwn =
      farewellsIn(fault) > 0 && (attempt.needsNewConnection || backend.poison.isSuspect(this.request));
    const outcome = isOwn ? 'broken' : fault;
    attempt.outcome = outcome;
    if (countsAgainstBackend(outcome) && attempt.delay !== 'silent')
      backend.poison.failed(attempt, outcome, now);
  }

  #replied(attempt: FetchAttempt, reply: Reply, now: number): void {
    const { plan, inspection } = this;
    attempt.reply = reply;
    if (plan.declines?.(reply)) return void (attempt.outcome = 'refused');
    if (!plan.searches) return void (attempt.outcome = 'good');
    if (reply.code >= 400) return this.#judged(attempt, saysMissing(reply.code) ? 'missing' : 'refused');
    const verdict = inspection?.judge(reply) ?? 'sound';
    if (typeof verdict === 'string') return this.#inspected(attempt, verdict, now);
    attempt.outcome = 'judging';
    void verdict.then((later) => {
      const then = this.#host.clock.now();
      this.#inspected(attempt, later, then);
      if (this.#phase === 'draining') this.#drain();
      else this.review(then);
    });
  }

  #inspected(attempt: FetchAttempt, verdict: Verdict, now: number): void {
    if (verdict !== 'sound') this.repair ??= { since: now, allowed: verdict === 'repair' };
    this.#judged(attempt, verdict === 'sound' ? 'good' : 'damaged');
  }

  #judged(attempt: FetchAttempt, outcome: Outcome): void {
    attempt.outcome = outcome;
    recordAnswer(this, attempt, this.#phase !== 'draining');
  }

  #answer(waiter: Waiter, reply: Reply, now: number): void {
    const host = this.#host;
    const isStream = reply.body !== undefined && !(reply.body instanceof Block);
    // A stream has one reader, so it goes to a waiter that is ready for it.
    const taker = (isStream && this.waiters.find((each) => !isBehind(each))) || waiter;
    const checked = this.inspection?.present(reply) ?? reply;
    for (const each of isStream ? [...this.waiters] : [taker]) {
      const { request } = each;
      const mayUse = isStream
        ? each === taker
        : request === this.request || host.accepts(request, checked, this.request.caller);
      const own = mayUse ? answerFor(request, this.request, checked, this.#answered) : undefined;
      this.#leave(each);
      if (own) {
        this.#answered ||= request.command.spec === this.request.command.spec;
        if (isStream)
          for (const attempt of this.attempts)
            if (attempt.reply === reply) attempt.reply = { ...reply, body: undefined };
        host.settled(this, each, own.code, now);
      }
      each.resolve(own ?? host.alone(request, this.plan));
    }
  }

  #reject(waiter: Waiter, failure: Failure, now: number): void {
    this.#leave(waiter);
    this.#host.settled(this, waiter, failure, now);
    waiter.reject(failure);
  }

  #leave(waiter: Waiter): void {
    if (this.waiters.length === 1) this.waiters.pop();
    else this.waiters.splice(this.waiters.indexOf(waiter), 1);
  }

  #finish(now: number): void {
    this.#phase = 'draining';
    this.#timer?.cancel();
    this.#host.finished(this);
    this.inspection?.finish();
    for (let at = this.attempts.length; at-- > 0;) {
      const attempt = this.attempts[at];
      if (attempt?.live && attempt.state === 'queued') this.#withdraw(attempt, 'unsent', now);
      else if (attempt?.live) attempt.backend.cancel(attempt);
    }
    this.#drain();
  }

  /** Lets go of the replies that have come, and closes the accounts once the last has. */
  #drain(): void {
    let isOver = true;
    for (const attempt of this.attempts) {
      const { reply, outcome } = attempt;
      attempt.reply = undefined;
      reply?.body?.release();
      isOver &&= outcome !== undefined && outcome !== 'judging';
    }
    if (!isOver) return;
    this.#phase = 'closed';
    this.inspection?.close();
    closeAccounts(this, this.#reserved, this.#host.hedgeBudget);
  }
}

const NONE: readonly Backend[] = [];

/** Words about the account are worth asking a new connection at once. */
function farewellsIn(outcome: Outcome | undefined): number {
  return outcome === 'dismissed' ? FAREWELLS_FOR_NEW : outcome === 'farewell' ? 1 : 0;
}
