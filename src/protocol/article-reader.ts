const CR = 13;
const LF = 10;
const END = '.\r\n';

/**
 * Collects an article that a client sends. Its first line decides what a line end is: after CRLF only
 * CRLF.CRLF ends it, so that nothing inside is taken for a command; after a bare LF either kind counts.
 */
export class ArticleReader {
  /** The bytes received so far, kept or not. */
  size = 0;
  #kept: Buffer | undefined = Buffer.alloc(0);
  #tail = Buffer.from('\r\n');
  #lineEnds: 'unknown' | 'crlf' | 'any' = 'unknown';

  /** Goes on looking for the end, but keeps nothing. */
  discard(): void {
    this.#kept = undefined;
  }

  /** Returns what follows the article once it has ended, and undefined until then. */
  push(chunk: Buffer): Buffer | undefined {
    const window = Buffer.concat([this.#tail, chunk]);
    if (this.#lineEnds === 'unknown') {
      const lineFeed = window.indexOf(LF, this.#tail.length);
      if (lineFeed >= 0) this.#lineEnds = window[lineFeed - 1] === CR ? 'crlf' : 'any';
    }
    const terminators = this.#lineEnds === 'any' ? ['\n.\n', '\n.\r\n'] : ['\r\n.\r\n'];
    let end = Infinity;
    for (const terminator of terminators) {
      const index = window.indexOf(terminator);
      if (index >= 0) end = Math.min(end, index + terminator.length - this.#tail.length);
    }
    this.#keep(chunk.subarray(0, end));
    this.#tail = Buffer.from(window.subarray(-4));
    return end === Infinity ? undefined : chunk.subarray(end);
  }

  /** The article as it goes to a provider, or why it must not. Only after the end, and if not discarded. */
  finish(): Buffer | { problem: string } {
    let article = this.#kept?.subarray(0, this.size) ?? Buffer.from(END);
    if (this.#lineEnds === 'any') article = withCrLf(article);
    const problem = problemOf(article);
    return problem ? { problem } : article;
  }

  // One growing buffer, since a client that sends byte by byte would make a list of chunks huge.
  #keep(bytes: Buffer): void {
    if (this.#kept && this.size + bytes.length > this.#kept.length) {
      const larger = Buffer.allocUnsafe(Math.ceil((this.size + bytes.length) * 1.5));
      this.#kept.copy(larger, 0, 0, this.size);
      this.#kept = larger;
    }
    if (this.#kept) bytes.copy(this.#kept, this.size);
    this.size += bytes.length;
  }
}

function withCrLf(article: Buffer): Buffer {
  const result = Buffer.allocUnsafe(article.length * 2);
  let length = 0;
  for (let index = 0; index < article.length; index++) {
    const byte = article[index] ?? 0;
    if (byte === LF && article[index - 1] !== CR) result[length++] = CR;
    result[length++] = byte;
  }
  return result.subarray(0, length);
}

/** Servers differ on what ends a line, so whatever two of them could read differently is refused. */
function problemOf(article: Buffer): string | undefined {
  const text = article.toString('latin1', 0, article.length - END.length);
  if (text === '') return 'The article is empty';
  if (/(?:^|[\r\n])\.[\r\n\0]/.test(text)) return 'The article has a lone dot beside a bare CR, LF or NUL';
  const headEnd = text.indexOf('\r\n\r\n');
  const head = headEnd < 0 ? text : text.slice(0, headEnd);
  return /\0|\r(?!\n)|(?<!\r)\n/.test(head) ? 'The header has a bare CR, a bare LF or a NUL' : undefined;
}
