const NOTHING = Buffer.alloc(0);
const ENDLESS = 1024 * 1024;

/** Stands for a line that was over the limit and has been skipped. */
export const TOO_LONG = Symbol('too long');

/** A client's bytes that are not used yet, read as lines or as they are. */
export class LineReader {
  #bytes: Buffer = NOTHING;
  #at = 0;
  #skipped = 0;

  get buffered(): number {
    return this.#bytes.length - this.#at;
  }

  /** So much of the current line has been thrown away that it is no mere mistake. */
  get endless(): boolean {
    return this.#skipped > ENDLESS;
  }

  push(chunk: Buffer): void {
    this.#bytes = this.buffered === 0 ? chunk : Buffer.concat([this.#bytes.subarray(this.#at), chunk]);
    this.#at = 0;
  }

  /** The next line as wire text without its CRLF or bare LF. `limit` includes a CRLF. */
  next(limit: number): string | typeof TOO_LONG | undefined {
    if (this.buffered === 0) return undefined;
    const lineFeed = this.#bytes.indexOf(10, this.#at);
    if (lineFeed < 0) {
      if (this.#skipped > 0 || this.buffered >= limit) this.#skipped += this.take().length;
      return undefined;
    }
    const end = lineFeed > this.#at && this.#bytes[lineFeed - 1] === 13 ? lineFeed - 1 : lineFeed;
    const fits = this.#skipped === 0 && end - this.#at + 2 <= limit;
    const line = fits ? this.#bytes.toString('latin1', this.#at, end) : TOO_LONG;
    this.#skipped = 0;
    this.#at = lineFeed + 1;
    if (this.buffered === 0) this.#clear();
    return line;
  }

  /** All that is buffered. */
  take(): Buffer {
    const bytes = this.#bytes.subarray(this.#at);
    this.#clear();
    return bytes;
  }

  /** Returns bytes that were taken and not used. */
  putBack(bytes: Buffer): void {
    const later = this.take();
    if (bytes.length > 0) this.push(bytes);
    if (later.length > 0) this.push(later);
  }

  #clear(): void {
    this.#bytes = NOTHING;
    this.#at = 0;
  }
}
