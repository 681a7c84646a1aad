const NOT_ASCII = /[^\x00-\x7f]/;

/** Wire text (one character for each byte) from Unicode, as UTF-8. */
export function toWire(text: string): string {
  return NOT_ASCII.test(text) ? Buffer.from(text, 'utf8').toString('latin1') : text;
}

export function fromWire(wire: string): string {
  return NOT_ASCII.test(wire) ? Buffer.from(wire, 'latin1').toString('utf8') : wire;
}

/** Someone else's words, made safe to stand inside one line of a reply or a terminal. */
export function printable(text: string, most = 200): string {
  return text.slice(0, most).replace(/[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu, '?');
}

export function messageOf(error: unknown): string {
  // A failed connect to a host with several addresses has no message of its own.
  if (error instanceof AggregateError && !error.message) return error.errors.map(messageOf).join('; ');
  return error instanceof Error ? error.message : String(error);
}
