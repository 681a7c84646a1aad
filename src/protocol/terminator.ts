import { kernels } from './arena.js';
import type { Slab } from './slab.js';

const TERMINATOR = Buffer.from('\r\n.\r\n');

type Searched = Pick<Slab, 'bytes' | 'address'>;

/** `indexOf` stops at every line end, which would make the search a sixth of the cost of relaying. */
function indexOfTerminator({ bytes, address }: Searched, start: number, end: number): number {
  if (address === undefined || !kernels) return bytes.subarray(0, end).indexOf(TERMINATOR, start);
  const found = kernels.findTerminator(address + start, address + end - TERMINATOR.length);
  return found < 0 ? -1 : found - address;
}

/** Finds the end of a multi-line block in bytes that arrive in any pieces. */
export class TerminatorSearch {
  /** How much of the terminator the bytes so far end with. A block starts just after a line end. */
  #matched = 2;

  /** The offset just past the terminator, or -1. After a find it is ready for the next block. */
  find(slab: Searched, start: number, end: number): number {
    const { bytes } = slab;
    let at = start;
    while (this.#matched > 0) {
      if (at === end) return -1;
      if (bytes[at] !== TERMINATOR[this.#matched]) this.#matched = 0;
      else if (++this.#matched === TERMINATOR.length) return this.#found(at + 1);
      else at++;
    }
    const index = indexOfTerminator(slab, at, end);
    if (index >= 0) return this.#found(index + TERMINATOR.length);

    for (let length = Math.min(TERMINATOR.length - 1, end - at); length > 0; length--) {
      let same = 0;
      while (same < length && bytes[end - length + same] === TERMINATOR[same]) same++;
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
