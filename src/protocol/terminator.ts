import { kernelsFor } from './arena.js';

const TERMINATOR = Buffer.from('\r\n.\r\n');
const STEP_READS = 66;

/**
 * An offset from `start` on, before which no terminator begins. It need not be the greatest. `indexOf` alone
 * stops at every line end, which would make the search a sixth of the cost of relaying.
 */
export function skipClearBytes(bytes: Buffer, start: number): number {
  const kernels = bytes.length - start >= STEP_READS && kernelsFor(bytes);
  if (!kernels) return start;
  const base = bytes.byteOffset;
  // A terminator begins one byte before its first LF.
  return Math.max(start, kernels.skipClear(base + start, base + bytes.length - STEP_READS) - base - 1);
}

/** Finds the end of a multi-line block in bytes that arrive in any pieces. */
export class TerminatorSearch {
  /** How much of the terminator the bytes so far end with. A block starts just after a line end. */
  #matched = 2;

  /** The offset just past the terminator, or -1. After a find it is ready for the next block. */
  find(bytes: Buffer, start: number): number {
    let at = start;
    while (this.#matched > 0) {
      if (at === bytes.length) return -1;
      if (bytes[at] !== TERMINATOR[this.#matched]) this.#matched = 0;
      else if (++this.#matched === TERMINATOR.length) return this.#found(at + 1);
      else at++;
    }
    const index = bytes.indexOf(TERMINATOR, skipClearBytes(bytes, at));
    if (index >= 0) return this.#found(index + TERMINATOR.length);

    for (let length = Math.min(TERMINATOR.length - 1, bytes.length - at); length > 0; length--) {
      let same = 0;
      while (same < length && bytes[bytes.length - length + same] === TERMINATOR[same]) same++;
      if (same < length) continue;
      this.#matched = length;
      break;
    }
    return -1;
  }

  #found(end: number): number {
    this.#matched = 2;
    return end;
  }
}
