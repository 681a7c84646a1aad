import { SLAB_SIZE, type Slab } from './slab.js';

/** The line that ends every block and every article. */
export const LAST_LINE = Buffer.from('.\r\n');

/** Up to this size a block is copied out, so that a small reply does not keep a whole slab from reuse. */
const COPY_UP_TO = 32 * 1024;

/**
 * The bytes of a multi-line reply as they were on the wire: dot-stuffed, and ending with the terminator.
 * Whoever is handed a block must release it once or hand it on; its pieces are invalid afterwards.
 */
export class Block {
  readonly pieces: readonly Buffer[];
  readonly length: number;
  readonly #slabs: readonly Slab[];
  #holders = 1;

  /** Takes over one hold on each of `slabs`. */
  constructor(pieces: readonly Buffer[], slabs: readonly Slab[] = []) {
    this.pieces = pieces;
    this.#slabs = slabs;
    let length = 0;
    for (const piece of pieces) length += piece.length;
    this.length = length;
  }

  /** From wire text: lines that are already dot-stuffed, without their line ends. */
  static ofLines(lines: readonly string[]): Block {
    return new Block([Buffer.from([...lines, '.\r\n'].join('\r\n'), 'latin1')]);
  }

  /** Takes over blocks that nobody else holds. */
  static join(blocks: readonly Block[]): Block {
    return new Block(
      blocks.flatMap((block) => block.pieces),
      blocks.flatMap((block) => block.#slabs),
    );
  }

  /** The memory that it keeps from other use. */
  get footprint(): number {
    return Math.max(this.length, this.#slabs.length * SLAB_SIZE);
  }

  /** A copy that outlives the block. */
  toBuffer(): Buffer {
    return Buffer.concat(this.pieces, this.length);
  }

  /** A block with `bytes` in place of the first `length` of this one, which it takes over. */
  replaceStart(length: number, bytes: Buffer): Block {
    const pieces = [bytes];
    let skip = length;
    for (const piece of this.pieces) {
      if (skip < piece.length) pieces.push(piece.subarray(Math.max(0, skip)));
      skip -= piece.length;
    }
    for (const slab of this.#slabs) slab.retain();
    this.release();
    return new Block(pieces, this.#slabs);
  }

  retain(): this {
    this.#holders++;
    return this;
  }

  release(): void {
    if (--this.#holders === 0) for (const slab of this.#slabs) slab.release();
  }
}

/** A block too large to hold, read part by part. Its holder must read it to the end or release it. */
export interface BlockStream {
  /**
   * The next part, cut anywhere, or undefined after the terminator. Rejects with a `Failure` if it broke. A
   * reader that would like more than the smallest part names the size.
   */
  read(wanted?: number): Promise<Block | undefined>;
  release(): void;
}

/** Collects ranges of slabs, joining neighbours, so that many small reads become one large write. */
export class BlockBuilder {
  length = 0;
  #slabs: Slab[] = [];
  #pieces: Buffer[] = [];
  #open: Slab | undefined;
  #start = 0;
  #end = 0;

  append(slab: Slab, start: number, end: number): void {
    if (start === end) return;
    if (slab !== this.#open || start !== this.#end) {
      this.#closePiece();
      slab.retain();
      this.#slabs.push(slab);
      this.#open = slab;
      this.#start = start;
    }
    this.#end = end;
    this.length += end - start;
  }

  /** Hands over what was collected and starts afresh. */
  take(): Block {
    this.#closePiece();
    const block = new Block(this.#pieces, this.#slabs);
    this.#pieces = [];
    this.#slabs = [];
    this.length = 0;
    if (block.length > COPY_UP_TO) return block;
    const copy = new Block([block.toBuffer()]);
    block.release();
    return copy;
  }

  /** Like `take`, but as one block for each slab, so that a slow reader frees them one by one. */
  takeParts(): Block[] {
    this.#closePiece();
    const parts = this.#pieces.map((piece, index) => new Block([piece], this.#slabs.slice(index, index + 1)));
    this.#pieces = [];
    this.#slabs = [];
    this.length = 0;
    return parts;
  }

  #closePiece(): void {
    if (this.#open) this.#pieces.push(this.#open.bytes.subarray(this.#start, this.#end));
    this.#open = undefined;
  }
}
