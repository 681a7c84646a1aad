// Three ways to remember a measurement, each of constant size and cheap enough for every reply.

/** One sample moves an average by this much at least. */
const LEAST_WEIGHT = 0.2;
/** After a pause of this long, the old value counts for about a third. */
const MEMORY = 3000;
const WINDOW = 32;

/** A moving average that also fades with time, so that one sample after a long pause is believed. */
export class Average {
  // NaN until there is a sample: a field that may be undefined would cost an allocation for each.
  #value = NaN;
  #at = NaN;

  constructor(prior = NaN) {
    this.#value = prior;
  }

  get value(): number | undefined {
    return Number.isNaN(this.#value) ? undefined : this.#value;
  }

  add(sample: number, now: number): void {
    const pause = now - this.#at;
    const weight = pause > MEMORY * LEAST_WEIGHT ? 1 - Math.exp(-pause / MEMORY) : LEAST_WEIGHT;
    this.#value = Number.isNaN(this.#value) ? sample : this.#value + weight * (sample - this.#value);
    this.#at = now;
  }
}

/** The least of the last 32 to 64 samples: what something takes when nothing is in its way. */
export class Least {
  /** Infinity until there is a sample. */
  value = Infinity;
  #newer = Infinity;
  #count = 0;

  add(sample: number): void {
    this.#newer = Math.min(this.#newer, sample);
    this.value = Math.min(this.value, sample);
    if (++this.#count % WINDOW === 0) [this.value, this.#newer] = [this.#newer, Infinity];
  }
}

/** The median of the last 32 samples, which a few slow ones do not move. */
export class Median {
  count = 0;
  readonly #samples = new Float64Array(WINDOW);

  get value(): number | undefined {
    const kept = this.#samples.slice(0, Math.min(this.count, WINDOW)).sort();
    return kept[kept.length >> 1];
  }

  add(sample: number): void {
    this.#samples[this.count++ % WINDOW] = sample;
  }
}
