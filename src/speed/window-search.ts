// Finds the smallest window that still fills the line, by trying windows and watching what arrives.
//
// A lone download starts with no window at all, which shows the line's capacity. Then, about once a second:
// - While what arrives stays near the capacity, the window is narrowed, in ever bolder steps, down to a floor.
// - When less arrives, it is widened. If that helps, the window was the cause, and it is left alone for a while.
//   If even a much wider one does not, the line has become slower, and that is the new capacity.
// - Now and then it is widened on trial, to see whether the line has become faster, and on for as long as it gains.
//
// The obvious estimate, the capacity times the best time that an article has taken, is not used: on a line that
// loses packets, one lucky article sets that time far too low. Nor does the capacity fade with time, since it
// would then sink along with the window. A window that is too wide is only as bad as no proxy, so a download
// that has the line to itself gets a wider floor, and a far wider window at the first sign of a loss.
import { ConnectionsNeeded } from './connections-needed.js';

/** Rates over a shorter time are too noisy to steer by. On a long line it takes this many waits for a first byte. */
const SAMPLE = { least: 1000, leads: 6 };
/** After a change, the first part of the next sample is left out, while connections speed up or finish. */
const SETTLING = 0.4;
/**
 * The share of the capacity that counts as a full line. Users who compete accept a larger loss,
 * most of all at the floor, where connections are still speeding up.
 */
const FULL = { alone: 0.97, contended: 0.93, atFloor: 0.88 };
/** Single samples are off by several percent, so shortfalls are summed, and count once they reach this share. */
const SHORTFALL = 0.08;
/** A wider window slows each of a film's articles, so a download gives up as much as this part of the film's share. */
const FOR_FILM = 0.5;
/** A rate must rise by this factor to count as a gain. */
const GAIN = 1.06;
/**
 * The first step down is small, so that it costs little where every connection is needed. Below a window that has
 * proved necessary, steps are smaller still.
 */
const STEP = { first: 0.8, boldest: 0.4, careful: 0.9 };
const WIDEN = { least: 1.3, proof: 4 };
/**
 * The floor is a round trip of the line and this many articles, which keeps about six connections at work. Fewer
 * leave the line idle while one looks up an article or recovers from a loss.
 */
const FLOOR_ARTICLES = 2.75;
/** Until the capacity is known, users who compete share this many bytes, which fill a gigabit line at 60 ms. */
const FIRST_WINDOW = 8 * 1024 * 1024;
/** A lone download gets this many times the floor. */
const ALONE = 2;
/** How long a window that proved necessary is kept. It doubles each time that narrowing fails again. */
const REST = { least: 30_000, most: 300_000 };
const TRIAL_EVERY = 8000;

export interface Observation {
  /** The process that reports, and what it has received in the time since its last report. */
  source: number;
  elapsed: number;
  received: number;
  /** The rest is of all processes together. */
  inFlight: number;
  replies: number;
  /** The window has kept a command waiting. */
  held: boolean;
  limited: boolean;
  lead: number;
  size: number;
  contended: boolean;
  /** The share of `inFlight` that belongs to a film: to a higher priority that is getting all that it asks for. */
  film: number;
}

class Sample {
  count = 0;
  held = 0;
  inFlight = 0;
  replies = 0;
  film = 0;
  readonly #sources = new Map<number, { elapsed: number; received: number }>();

  /** Processes report at different moments, so each one's rate is taken over its own time. */
  get rate(): number {
    let rate = 0;
    for (const { elapsed, received } of this.#sources.values())
      rate += (1000 * received) / Math.max(1, elapsed);
    return rate;
  }

  add({ source, elapsed, received, held, inFlight, replies, film }: Observation): void {
    const sum = this.#sources.get(source) ?? { elapsed: 0, received: 0 };
    this.#sources.set(source, { elapsed: sum.elapsed + elapsed, received: sum.received + received });
    this.count++;
    this.held += Number(held);
    this.inFlight += inFlight;
    this.replies += replies;
    this.film += film;
  }
}

/** `widened`: because too little arrived. `trial`: only to see whether more would. */
interface Widening {
  kind: 'widened' | 'trial';
  /** The window before, and what it brought. */
  from: number;
  rate: number;
}

export class WindowSearch {
  /** In bytes. */
  window = FIRST_WINDOW;
  /** In bytes a second. */
  capacity: number | undefined;
  /** The fewest replies at a time that have lately filled the line. Wider windows are tried, but not needed. */
  connections: number | undefined;
  readonly #fewest = new ConnectionsNeeded();
  #phase: { kind: 'steady' } | Widening = { kind: 'steady' };
  #sample = new Sample();
  #sampleFrom = 0;
  #step = STEP.first;
  #shortfall = 0;
  /** The last window that proved necessary. */
  #needed = 0;
  #narrowedFrom = 0;
  #rest = REST.least;
  #narrowAt = 0;
  #trialAt = 0;
  #contended = false;
  /** More has been asked for than came, so `capacity` is the line's and not just the clients'. */
  #wasFull = false;
  #lead = 0;
  #size = 0;

  observe(seen: Observation, now: number): void {
    if (seen.lead > 0) this.#lead = seen.lead;
    if (seen.size > 0) this.#size = seen.size;
    if (seen.contended !== this.#contended) this.#changeMode(seen.contended, now);
    const isIdle = seen.received === 0 && seen.inFlight === 0;
    if (this.capacity === undefined) this.window = seen.contended || isIdle ? FIRST_WINDOW : Infinity;
    // Connections that have rested take a while to get going.
    if (seen.limited || isIdle) return this.#restart(now, 2 * SETTLING);
    if (now - seen.elapsed < this.#sampleFrom) return;
    this.#sample.add(seen);
    if (now - this.#sampleFrom < this.#sampleTime) return;

    const before = this.window;
    this.#steer(this.#sample, now);
    this.window = Math.max(this.window, this.#floor);
    this.#restart(now, this.window === before ? 0 : SETTLING);
  }

  get #sampleTime(): number {
    return Math.max(SAMPLE.least, SAMPLE.leads * this.#lead);
  }

  get #floor(): number {
    const bytes = ((this.capacity ?? 0) * this.#lead) / 1000 + FLOOR_ARTICLES * this.#size;
    return this.#contended ? bytes : bytes * ALONE;
  }

  /** A film cannot wait for the search, so it starts from the floor or from what has proved necessary. */
  #changeMode(contended: boolean, now: number): void {
    this.#contended = contended;
    if (this.capacity === undefined) return;
    const least = Math.max(this.#floor, this.#needed);
    this.window = contended ? Math.min(this.window, least) : Math.max(this.window, least * ALONE);
    this.#phase = { kind: 'steady' };
    this.#narrowAt = 0;
    this.#restart(now, SETTLING);
  }

  #steer(sample: Sample, now: number): void {
    const { rate, count } = sample;
    const held = sample.held > count / 2;
    const inFlight = sample.inFlight / count;
    const phase = this.#phase;
    const isGrowing = rate > (this.capacity ?? 0) * GAIN;
    const capacity = this.#learnCapacity(rate, held, inFlight);
    const shared = this.window > this.#floor * GAIN ? FULL.contended : FULL.atFloor;
    const full = this.#contended ? shared - (FOR_FILM * sample.film) / count : FULL.alone;
    this.#shortfall = held ? Math.max(0, this.#shortfall + full - rate / capacity) : 0;
    this.#phase = { kind: 'steady' };
    // A trial slows a film, so beside one it is made only while the line has never been seen full.
    const mayTry = held && (sample.film === 0 || !this.#wasFull);
    this.#wasFull ||= !held && inFlight > this.#floor * ALONE;

    if (phase.kind !== 'steady') {
      this.#judge(phase, rate, held, mayTry, sample.film > 0, now);
    } else if (this.#shortfall >= SHORTFALL) {
      this.#retreat(sample.film > 0 ? WIDEN.least : (capacity * full) / rate, rate, now);
    } else if (isGrowing) {
      if (mayTry && (!this.#wasFull || this.window <= this.#floor * WIDEN.least))
        this.#widen('trial', WIDEN.least, rate, now);
    } else if (held ? rate >= capacity * (full - SHORTFALL / 2) : inFlight > this.#floor) {
      // Until what was asked for earlier has arrived, the window has not been put to the test.
      if (inFlight > this.window * WIDEN.least + this.#size) return;
      if (held) this.connections = this.#fewest.add(Math.ceil(sample.replies / count), capacity, now);
      const mayNarrow = this.window > this.#floor * 1.01 && (now >= this.#narrowAt || sample.film > 0);
      if (mayNarrow) this.#narrow(inFlight, now);
      else if (mayTry && now >= this.#trialAt) this.#widen('trial', WIDEN.least, rate, now);
    }
  }

  /** Has the wider window brought more? */
  #judge(
    phase: Widening,
    rate: number,
    held: boolean,
    mayTry: boolean,
    besideFilm: boolean,
    now: number,
  ): void {
    const capacity = this.capacity ?? rate;
    const isRestored = phase.kind === 'widened' && !this.#contended && rate >= capacity * FULL.alone;
    if (rate >= phase.rate * GAIN || isRestored) {
      this.#keep(phase.from, now);
      if (mayTry) this.#widen('trial', (rate / phase.rate) * WIDEN.least, rate, now);
    } else if (phase.kind === 'widened' && held && !besideFilm && this.window < phase.from * WIDEN.proof) {
      // A small step can be lost in the noise, and is no proof that the line has become slower.
      this.window = phase.from * WIDEN.proof;
      this.#phase = { ...phase, rate: Math.min(rate, phase.rate) };
    } else if (phase.kind === 'trial' && this.#shortfall >= SHORTFALL) {
      this.#retreat(WIDEN.least, rate, now);
    } else {
      // The proof would stall a film, so beside one the lower rate is only half believed.
      const best = Math.max(rate, phase.rate);
      if (phase.kind === 'widened' && held) this.capacity = besideFilm ? (capacity + best) / 2 : best;
      this.window = phase.from;
      this.#shortfall = 0;
      this.#wasFull = true;
    }
  }

  /** It moves halfway, since bytes that TCP has held back for a lost packet come in a rush. */
  #learnCapacity(rate: number, held: boolean, inFlight: number): number {
    const known = this.capacity ?? rate;
    // With plenty asked for and nothing held back, a lower rate is all that the line carries now.
    const counts = rate > known || (!held && inFlight > this.#floor);
    const isLeap = rate > known * WIDEN.least;
    return (this.capacity = isLeap ? rate : counts ? (known + rate) / 2 : known);
  }

  #narrow(inFlight: number, now: number): void {
    const wide = Math.min(this.window, inFlight);
    const before = this.window;
    const isUntried = this.#contended && this.#needed === 0;
    const known = Math.min(this.#needed, wide * STEP.careful);
    this.window = Math.max(this.#floor, known, isUntried ? 0 : wide * this.#step);
    this.#step = Math.max(STEP.boldest, this.#step ** 2);
    this.#needed = Math.min(this.#needed, this.window);
    // Less is only the floor, which moves with the size of articles.
    if (before < this.window * GAIN) return;
    this.#narrowedFrom = before;
    this.#trialAt = now + TRIAL_EVERY;
  }

  /**
   * Too little arrives. After a bold step down, connections may just not have sped up yet, so a lone download gets
   * back its window from before that step. Otherwise it gets an unlimited one.
   */
  #retreat(factor: number, rate: number, now: number): void {
    const before = this.#narrowedFrom > this.window * WIDEN.least ** 2 ? this.#narrowedFrom : Infinity;
    this.#widen('widened', factor, rate, now);
    if (!this.#contended) this.window = Math.max(this.window, before);
    this.#narrowedFrom = 0;
  }

  #widen(kind: 'widened' | 'trial', factor: number, rate: number, now: number): void {
    this.#phase = { kind, from: this.window, rate };
    this.window *= Math.min(WIDEN.proof, Math.max(WIDEN.least, factor));
    this.#shortfall = 0;
    this.#trialAt = now + TRIAL_EVERY;
  }

  /** The wider window has proved its worth. */
  #keep(tooNarrow: number, now: number): void {
    this.#step = STEP.first;
    // Near the floor, a lone download may just have been slow to settle, and a film would do with less.
    if (this.#contended || tooNarrow > this.#floor * WIDEN.least)
      this.#needed = Math.min(this.window, tooNarrow / STEP.first);
    if (now >= this.#narrowAt)
      this.#rest = now - this.#narrowAt > this.#rest ? REST.least : Math.min(REST.most, this.#rest * 2);
    this.#narrowAt = now + this.#rest;
  }

  #restart(now: number, settling: number): void {
    this.#sample = new Sample();
    this.#sampleFrom = now + settling * this.#sampleTime;
  }
}
