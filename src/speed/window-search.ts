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
import { Sample, type Observation } from './sample.js';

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
/**
 * The capacity rises no higher than the mean of this many samples. Bytes that TCP has held back for lost packets
 * come in a rush, which after the start of 50 connections can lift two samples 7% above what the line carries.
 */
const CAPACITY_SAMPLES = 3;
/** A wider window slows each of a film's articles, so a download gives up as much as this part of the film's share. */
const FOR_FILM = 0.5;
/** A rate must rise by this factor to count as a gain. */
const GAIN = 1.06;
/**
 * The first step down is small, so that it costs little where every connection is needed. From a window that has
 * proved necessary, it is smaller still.
 */
const STEP = { first: 0.8, boldest: 0.4, careful: 0.9 };
const WIDEN = { least: 1.3, proof: 4 };
/** Connections that are still speeding up can make up for a window that is narrower by this factor, given time. */
const BOLD = 1.7;
/**
 * The floor is a round trip of the line and this many articles, which keeps about six connections at work. Fewer
 * leave the line idle while one looks up an article or recovers from a loss.
 */
const FLOOR_ARTICLES = 2.75;
/** Until the capacity is known, users who compete share this many bytes, which fill a gigabit line at 60 ms. */
const FIRST_WINDOW = 8 * 1024 * 1024;
/** A lone download gets this many times the floor. */
const ALONE = 2;
/**
 * How long a window that proved necessary is kept. It doubles each time that narrowing fails again. A film gains
 * from a narrow window, so beside one only a part of that time is waited.
 */
const REST = { least: 30_000, most: 300_000, besideFilm: 0.1 };
const TRIAL_EVERY = 8000;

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
  /** Of the last samples, the newest first. */
  #rates: number[] = [];
  /** The last window that proved necessary. */
  #needed = 0;
  /** What a lone download goes back to if it loses a little speed: the window before a bold step down, or no limit. */
  #fallback = Infinity;
  #rest = REST.least;
  #keptAt = -Infinity;
  #trialAt = 0;
  #contended = false;
  /** Nothing, or only what the speed limit allows, was arriving at the last report. */
  #isIdle = true;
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
    const wasIdle = this.#isIdle;
    this.#isIdle = isIdle || seen.limited;
    // Connections that have rested take a while to get going.
    if (this.#isIdle || wasIdle) return this.#restart(now, SETTLING);
    if (now - seen.elapsed / 2 < this.#sampleFrom) return;
    this.#sample.add(seen);
    if (now - this.#sampleFrom < this.#sampleTime) return;

    const before = this.window;
    // A line that is down says nothing about any window.
    if (this.#sample.rate > 0) this.#steer(this.#sample, now);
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
    this.#keptAt = -Infinity;
    this.#restart(now, SETTLING);
  }

  #steer(sample: Sample, now: number): void {
    const { rate, isHeld, inFlight } = sample;
    const phase = this.#phase;
    const isFirst = this.capacity === undefined;
    const capacity = this.#learnCapacity(sample);
    // Where a far wider window is needed, the line is not the limit, and a film gains nothing from care.
    const sparesFilm = sample.hasFilm && this.window <= this.#floor * ALONE;
    const shared = this.window > this.#floor * GAIN ? FULL.contended : FULL.atFloor;
    const full = this.#contended ? shared - (sparesFilm ? FOR_FILM * sample.film : 0) : FULL.alone;
    this.#shortfall = isHeld ? Math.max(0, this.#shortfall + full - rate / capacity) : 0;
    this.#phase = { kind: 'steady' };
    // A trial slows a film, so beside one it is made only while the line has never been seen full.
    const mayTry = isHeld && (!sparesFilm || !this.#wasFull);
    this.#wasFull ||= !isHeld && inFlight > this.#floor * ALONE;

    if (phase.kind !== 'steady' && this.#hasGained(phase, rate, capacity)) {
      this.#keep(phase, sample, now);
      if (mayTry) this.#widen('trial', (rate / phase.rate) * WIDEN.least, rate, now);
    } else if (phase.kind === 'widened') {
      this.#doubtCapacity(phase, sample, capacity, sparesFilm);
    } else if (this.#shortfall >= SHORTFALL) {
      this.#retreat(sparesFilm ? WIDEN.least : (capacity * full) / rate, rate, now);
    } else if (phase.kind === 'trial') {
      this.#goBack(phase);
      if (this.#mayNarrow(sample, now)) this.#narrow(inFlight, now);
    } else if (isFirst ? !sample.hasFilm : rate > capacity * GAIN) {
      // The line may carry more yet. Beside a film, a narrower window is tried first all the same.
      if (mayTry && (!this.#wasFull || this.window <= this.#floor * WIDEN.least))
        this.#widen('trial', WIDEN.least, rate, now);
    } else if (isHeld ? rate >= capacity * (full - SHORTFALL / 2) : inFlight > this.#floor) {
      // Until what was asked for earlier has arrived, the window has not been put to the test.
      if (inFlight > this.window * WIDEN.least + this.#size) return;
      if (isHeld) this.connections = this.#fewest.add(sample.replies, capacity, now);
      if (this.#mayNarrow(sample, now)) this.#narrow(inFlight, now);
      else if (mayTry && now >= this.#trialAt)
        this.#widen('trial', WIDEN.least, Math.max(rate, capacity), now);
    }
  }

  /** Users who compete put up with a loss of `FULL.atFloor`, so a trial that gains less is not worth its delay. */
  #hasGained({ kind, rate: before }: Widening, rate: number, capacity: number): boolean {
    if (this.#contended) return rate >= before * (kind === 'trial' ? 1 / FULL.atFloor : GAIN);
    const full = capacity * FULL.alone;
    return rate >= before * GAIN || (before < full && rate >= full);
  }

  /** Too little arrived, and a wider window has not helped. */
  #doubtCapacity(phase: Widening, { rate, isHeld }: Sample, capacity: number, sparesFilm: boolean): void {
    if (isHeld && !sparesFilm && this.window < phase.from * WIDEN.proof) {
      // A small step can be lost in the noise, and is no proof that the line has become slower.
      this.window = phase.from * WIDEN.proof;
      this.#phase = { ...phase, rate: Math.min(rate, phase.rate) };
      return;
    }
    // The proof would stall a film, so beside one the lower rate is only half believed.
    const best = Math.max(rate, phase.rate);
    if (isHeld) this.capacity = sparesFilm ? (capacity + best) / 2 : best;
    this.#goBack(phase);
  }

  #goBack({ from }: Widening): void {
    this.window = from;
    this.#shortfall = 0;
    this.#wasFull = true;
  }

  #mayNarrow(sample: Sample, now: number): boolean {
    return this.window > this.#floor * 1.01 && now >= this.#restEnd(sample);
  }

  #restEnd({ hasFilm }: Sample): number {
    return this.#keptAt + this.#rest * (hasFilm ? REST.besideFilm : 1);
  }

  #learnCapacity({ rate, isHeld, inFlight }: Sample): number {
    const rates = (this.#rates = [rate, ...this.#rates].slice(0, CAPACITY_SAMPLES));
    const mean = rates.reduce((sum, each) => sum + each) / rates.length;
    const capacity = Math.max(this.capacity ?? 0, Math.min(rate, mean));
    // With plenty asked for and nothing held back, a lower rate is all that the line carries now.
    const isAll = !isHeld && inFlight > this.#floor;
    return (this.capacity = isAll ? Math.min(capacity, (capacity + Math.max(rate, mean)) / 2) : capacity);
  }

  #narrow(inFlight: number, now: number): void {
    const wide = Math.min(this.window, inFlight);
    const before = this.window;
    const isUntried = this.#contended && this.#needed === 0;
    const stop = this.#needed < wide * STEP.careful ? this.#needed : 0;
    this.window = Math.max(this.#floor, stop, wide * (isUntried ? STEP.boldest : this.#step));
    this.#step = this.window === stop ? STEP.careful : Math.max(STEP.boldest, this.#step ** 2);
    this.#needed = Math.min(this.#needed, this.window);
    // Less is only the floor, which moves with the size of articles.
    if (before < this.window * GAIN) return;
    this.#fallback = before > this.window * BOLD ? before : Infinity;
    this.#trialAt = now + TRIAL_EVERY;
  }

  /** Too little arrives. */
  #retreat(factor: number, rate: number, now: number): void {
    this.#widen('widened', factor, rate, now);
    if (!this.#contended) this.window = factor > BOLD ? Infinity : Math.max(this.window, this.#fallback);
    this.#fallback = Infinity;
  }

  #widen(kind: 'widened' | 'trial', factor: number, rate: number, now: number): void {
    this.#phase = { kind, from: this.window, rate };
    this.window *= Math.min(WIDEN.proof, Math.max(WIDEN.least, factor));
    this.#shortfall = 0;
    this.#trialAt = now + TRIAL_EVERY;
  }

  /** The wider window has proved its worth. */
  #keep({ from: tooNarrow, rate: before }: Widening, sample: Sample, now: number): void {
    this.#step = STEP.careful;
    const enough = Math.min(this.window, tooNarrow * Math.max(1 / STEP.first, sample.rate / before));
    // Near the floor, a lone download may just have been slow to speed up, and a film would do with less.
    if (this.#contended || enough > this.#floor * BOLD) this.#needed = enough;
    const sinceRest = now - this.#restEnd(sample);
    if (sinceRest >= 0)
      this.#rest = sinceRest > this.#rest ? REST.least : Math.min(REST.most, this.#rest * 2);
    this.#keptAt = now;
  }

  #restart(now: number, settling: number): void {
    this.#sample = new Sample();
    this.#sampleFrom = now + settling * this.#sampleTime;
  }
}
