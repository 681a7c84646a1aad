/** How much unused rate is saved up, so that a reader's small replies never wait. */
const BURST_SECONDS = 0.25;
const SLICES_A_SECOND = 20;
const LEAST_SLICE = 512;
const MOST_SLICE = 256 * 1024;

/** Spreads bytes over time. The rate comes with each call, because reloads and other workers change it. */
export class TokenBucket {
  /** Below zero while bytes are booked ahead. */
  #tokens = Infinity;
  #updatedAt = 0;

  /** Books `bytes`, and says how many milliseconds to wait before they are written. */
  book(bytes: number, rate: number): number {
    const now = performance.now();
    const earned = ((now - this.#updatedAt) / 1000) * rate;
    this.#tokens = Math.min(this.#tokens + earned, rate * BURST_SECONDS) - bytes;
    this.#updatedAt = now;
    return this.#tokens >= 0 ? 0 : (-this.#tokens / rate) * 1000;
  }
}

export function sliceFor(rate: number): number {
  return Math.min(MOST_SLICE, Math.max(LEAST_SLICE, Math.floor(rate / SLICES_A_SECOND)));
}
