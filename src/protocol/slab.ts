import { cutFromArena } from './arena.js';

/** Slabs of 512 KiB or 1 MiB save no measurable CPU. */
export const SLAB_SIZE = 256 * 1024;

/** The most that one TLS record holds. */
export const FULL_RECORD = 16 * 1024;

/** While this many are spare (32 MiB), those from outside the arena are left to the garbage collector. */
const MOST_SPARE = 128;

const spare: Slab[] = [];
let inUse = 0;

/** A reusable read buffer. It returns to the pool when the last block that points into it is released. */
export class Slab {
  readonly bytes: Buffer;
  /** Where the kernels find it, if it lies in the arena. */
  readonly address: number | undefined;
  readonly #memory: ArrayBufferLike;
  readonly #views: (Uint8Array | undefined)[] = [];
  #holders = 0;

  private constructor() {
    const fromArena = cutFromArena(SLAB_SIZE);
    this.bytes = fromArena ?? Buffer.allocUnsafeSlow(SLAB_SIZE);
    this.address = fromArena?.byteOffset;
    this.#memory = this.bytes.buffer;
  }

  static take(): Slab {
    // The most recently used slab is the likeliest to be in the processor's cache.
    const slab = spare.pop() ?? new Slab();
    slab.#holders = 1;
    inUse++;
    return slab;
  }

  static get usage(): { used: number; spare: number } {
    return { used: inUse * SLAB_SIZE, spare: spare.length * SLAB_SIZE };
  }

  get shared(): boolean {
    return this.#holders > 1;
  }

  /** Its bytes from `start` on. TLS asks for this after each record, and most records are full. */
  from(start: number): Uint8Array {
    return start % FULL_RECORD === 0
      ? (this.#views[start / FULL_RECORD] ??= this.#viewFrom(start))
      : this.#viewFrom(start);
  }

  retain(): void {
    this.#holders++;
  }

  release(): void {
    if (--this.#holders !== 0) return;
    inUse--;
    if (this.address !== undefined) spare.push(this);
    else if (spare.length < MOST_SPARE) spare.unshift(this);
  }

  /** This costs half as much as `subarray`. */
  #viewFrom(start: number): Uint8Array {
    return new Uint8Array(this.#memory, (this.address ?? 0) + start, SLAB_SIZE - start);
  }
}
