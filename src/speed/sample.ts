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

/** The means of about a second's observations of the line. */
export class Sample {
  readonly #sums = { count: 0, held: 0, inFlight: 0, replies: 0, film: 0 };
  readonly #sources = new Map<number, { elapsed: number; received: number }>();

  /** In bytes a second. Processes report at different moments, so each one's rate is taken over its own time. */
  get rate(): number {
    let rate = 0;
    for (const { elapsed, received } of this.#sources.values())
      rate += (1000 * received) / Math.max(1, elapsed);
    return rate;
  }

  get isHeld(): boolean {
    return this.#sums.held > this.#sums.count / 2;
  }

  get inFlight(): number {
    return this.#sums.inFlight / this.#sums.count;
  }

  get replies(): number {
    return Math.ceil(this.#sums.replies / this.#sums.count);
  }

  get film(): number {
    return this.#sums.film / this.#sums.count;
  }

  get hasFilm(): boolean {
    return this.#sums.film > 0;
  }

  add({ source, elapsed, received, held, inFlight, replies, film }: Observation): void {
    const sum = this.#sources.get(source) ?? { elapsed: 0, received: 0 };
    this.#sources.set(source, { elapsed: sum.elapsed + elapsed, received: sum.received + received });
    const sums = this.#sums;
    sums.count++;
    sums.held += Number(held);
    sums.inFlight += inFlight;
    sums.replies += replies;
    sums.film += film;
  }
}
