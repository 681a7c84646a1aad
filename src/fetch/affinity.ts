// Message-ids are random, so they do not say which release an article is of. But a user reads one release at a
// time, and a provider tends to have all of a release or none, so the user's last answers predict the next.
import { Check, NOBODY } from '../backend/attempt.js';
import type { Backend } from '../backend/backend.js';
import { command } from '../protocol/command.js';
import { saysMissing } from '../protocol/status-line.js';
import { recordSample, type Sampling } from './sampling.js';

/** After this many misses in a row, a backend is asked after the others of its tier. One miss is a mere gap. */
const RUN_TO_AVOID = 2;
/** `fill_ahead` spends money on a guess, so it takes a run that scattered gaps hardly ever make. */
const RUN_TO_SKIP = 8;
/** A backend that is passed over gets a STAT for one in this many articles, to notice when it has them again. */
const CHECK_EVERY = 8;
/** `fill_ahead` goes at most this many articles beyond the last that the lower tiers are known to lack. */
const MOST_AHEAD = 48;
/** Some providers deny in STAT what BODY delivers, so one in this many articles takes the usual way. */
const ASK_EVERY = 256;

/** What one backend has lately said to one user. Positions count that user's articles in the order of asking. */
class Run {
  /** Of answers for articles after the last that got the other answer. One of the two is always 0. */
  misses = 0;
  hits = 0;
  hitAt = 0;
  missAt = 0;
  firstMissAt = 0;
  checkedAt = -Infinity;
  checks = 0;
}

/** Who has what one user is reading now. */
export class Affinity {
  /** The position of the user's latest article. */
  position = 0;
  /** Only for downloads. What a health check finds is left out of the statistics. */
  readonly sampling: Sampling | undefined;
  /** A STAT spends nothing of a block account, so it may go ahead to any backend, and for any length of run. */
  readonly #isFree: boolean;
  /** What the same user's STATs have found. A player checks a release before it reads it. */
  readonly #stats: Affinity | undefined;
  /** The position among those STATs at which a backend without `fill_ahead` last had an article. */
  #statsOutdatedAt = 0;
  readonly #runs = new WeakMap<Backend, Run>();

  constructor({
    sampling,
    stats,
    isFree = false,
  }: { sampling?: Sampling; stats?: Affinity; isFree?: boolean } = {}) {
    this.#stats = stats;
    this.sampling = sampling;
    this.#isFree = isFree;
  }

  /** Answers come out of order, since misses are slow and sessions take turns, so they count in the order of asking. */
  note(backend: Backend, position: number, hit: boolean): void {
    const run = this.#runOf(backend);
    // It was asked for before the misses began, and so is of the release before.
    if (hit && run.misses > 0 && position < run.firstMissAt) return;
    if (hit) {
      run.hitAt = Math.max(run.hitAt, position);
      if (!backend.settings.fillAhead) this.#statsOutdatedAt = this.#stats?.position ?? 0;
      run.misses = 0;
      run.hits++;
    } else if (position > run.hitAt) {
      run.missAt = Math.max(run.missAt, position);
      run.firstMissAt = run.misses > 0 ? Math.min(run.firstMissAt, position) : position;
      run.hits = 0;
      run.misses++;
    }
  }

  /** Of backends that are equally fit, those likely to have the next article. It never shifts load to a quota. */
  narrow(backends: readonly Backend[]): readonly Backend[] {
    if (!backends.some((backend) => this.#isAvoided(backend))) return backends;
    const likely = backends.filter((backend) => !this.#isAvoided(backend) && !backend.metered);
    return likely.length > 0 ? likely : backends;
  }

  /** The later backend to ask first for the article at `position`, if all those before it keep missing. */
  ahead(backends: readonly Backend[], position: number): Backend | undefined {
    if (position % ASK_EVERY === 0) return undefined;
    // The STATs may be of another release, so their run counts only once the last article has gone the same way.
    const stats = this.#stats;
    const checked =
      stats && stats.position - this.#statsOutdatedAt >= RUN_TO_SKIP && stats.ahead(backends, position);
    const runFor = (backend: Backend): number => (backend === checked ? 1 : RUN_TO_SKIP);
    const filler = backends.find(
      (backend) =>
        (this.#isFree || backend.settings.fillAhead) &&
        backend.reachable &&
        this.#runOf(backend).hits >= runFor(backend),
    );
    if (!filler) return undefined;
    const before = backends.filter((backend) => backend.eligible && isBefore(backend, filler));
    // One account's miss speaks for all of its numbering.
    const keepsMissing = ({ settings: { numbering } }: Backend): boolean =>
      before.some((backend) => {
        const { misses, missAt } = this.#runOf(backend);
        const isCurrent = this.#isFree || position - missAt <= MOST_AHEAD;
        return backend.settings.numbering === numbering && misses >= runFor(filler) && isCurrent;
      });
    return before.length > 0 && before.every(keepsMissing) ? filler : undefined;
  }

  /** The article at `position` goes to `chosen`. Now and then, those that were passed over are asked with STAT. */
  checkOthers(
    backends: readonly Backend[],
    chosen: Backend,
    id: string,
    position: number,
    now: number,
  ): void {
    for (const backend of backends) {
      if (backend === chosen || isBefore(chosen, backend)) continue;
      const run = this.#runOf(backend);
      const isSkipped = !this.#isFree && isBefore(backend, chosen);
      if (run.misses < (isSkipped && chosen.settings.fillAhead ? 1 : RUN_TO_AVOID)) continue;
      const mostAtOnce = isSkipped ? MOST_AHEAD / CHECK_EVERY : 1;
      if (position - run.checkedAt < CHECK_EVERY || run.checks >= mostAtOnce || !backend.reachable) continue;
      run.checkedAt = position;
      run.checks++;
      const weight = this.sampling?.weigh(backend, position);
      backend.submit(
        new Check({ command: command(`STAT ${id}`), caller: NOBODY }, now, (result) => {
          run.checks--;
          if (typeof result === 'string' || (result.code !== 223 && !saysMissing(result.code))) return;
          this.note(backend, position, result.code === 223);
          if (weight) recordSample(backend, weight, result.code === 223, chosen);
        }),
      );
    }
  }

  #isAvoided(backend: Backend): boolean {
    return (this.#runs.get(backend)?.misses ?? 0) >= RUN_TO_AVOID;
  }

  #runOf(backend: Backend): Run {
    let run = this.#runs.get(backend);
    if (!run) this.#runs.set(backend, (run = new Run()));
    return run;
  }
}

/** Whether `one` is usually asked before `other`. */
function isBefore({ settings: one }: Backend, { settings: other }: Backend): boolean {
  return one.fillOnly === other.fillOnly ? one.tier < other.tier : other.fillOnly;
}
