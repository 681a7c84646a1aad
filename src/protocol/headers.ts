import type { Block } from './block.js';

/** How much of an article is searched for header fields. */
export const HEADER_LIMIT = 64 * 1024;

/** All of it is wire text. */
export interface Field {
  /** In lower case. Empty for lines that are no field. */
  readonly name: string;
  /** Unfolded, without the blanks around it. */
  readonly value: string;
  /** Its lines as they were sent: dot-stuffed, and with their line ends. */
  readonly raw: string;
}

export interface Header {
  readonly fields: readonly Field[];
  /** Where the fields end: at the empty line, the terminator or the last line within the limit. */
  readonly length: number;
  /** `malformed`: some line is no field. `too_long`: there may be more fields beyond `HEADER_LIMIT`. */
  readonly state: 'sound' | 'malformed' | 'too_long';
}

// Blanks before the colon are obsolete (RFC 5322 section 4.5), but a server may accept them.
const NAME = /^([\x21-\x39\x3b-\x7e]+)[ \t]*:/;
const END = /^\.?\r?\n$/;
const READ_AHEAD = HEADER_LIMIT + '.\r\n'.length;

/** The header of an article or of a HEAD reply, as it is on the wire. */
export function parseHeader(article: Buffer | Block): Header {
  const start = Buffer.isBuffer(article)
    ? article
    : Buffer.concat(article.pieces, Math.min(article.length, READ_AHEAD));
  const text = start.toString('latin1', 0, READ_AHEAD);

  const fields: { name: string; value: string; raw: string }[] = [];
  let length = 0;
  let ended: boolean;
  for (;;) {
    const next = text.indexOf('\n', length) + 1;
    const raw = text.slice(length, next);
    ended = END.test(raw);
    if (ended || next === 0 || next > HEADER_LIMIT) break;
    length = next;
    // A server drops a leading dot before it reads the line (RFC 3977 section 3.1.1).
    const line = raw.slice(raw.startsWith('.') ? 1 : 0, raw.endsWith('\r\n') ? -2 : -1);
    const open = isBlank(line[0]) ? fields.at(-1) : undefined;
    if (open) {
      open.value += line;
      open.raw += raw;
    } else {
      const [label = '', name = ''] = NAME.exec(line) ?? [];
      fields.push({ name: name.toLowerCase(), value: line.slice(label.length), raw });
    }
  }

  for (const field of fields) field.value = trimBlanks(field.value);
  if (!ended) return { fields, length, state: 'too_long' };
  return { fields, length, state: fields.every((field) => field.name) ? 'sound' : 'malformed' };
}

/** A field of the proxy's own making, from wire text. It is one line, whatever the value holds. */
export function createField(name: string, value: string): Field {
  const oneLine = trimBlanks(value.replace(/[\r\n\0]+/g, ' '));
  const raw = `${name.startsWith('.') ? '.' : ''}${name}: ${oneLine}\r\n`;
  return { name: name.toLowerCase(), value: oneLine, raw };
}

/** `name` is in lower case. */
export function valuesOf(fields: readonly Field[], name: string): string[] {
  return fields.filter((field) => field.name === name).map((field) => field.value);
}

/** Each group of every Newsgroups field, once. */
export function newsgroupsOf(fields: readonly Field[]): string[] {
  const names = valuesOf(fields, 'newsgroups').flatMap((value) => value.split(/[, \t]+/));
  return [...new Set(names)].filter(Boolean);
}

/** The groups in the value of an Xref field: `server group:number ...`. */
export function xrefGroups(value: string): string[] {
  const places = value.split(/[ \t]+/).slice(1);
  return places.filter(Boolean).map((place) => place.split(':', 1).join());
}

/** Not `trim()`, which would also take the byte 0xA0 off the end of a UTF-8 character. */
export function trimBlanks(text: string): string {
  let start = 0;
  let end = text.length;
  while (start < end && isBlank(text[start])) start++;
  while (end > start && isBlank(text[end - 1])) end--;
  return text.slice(start, end);
}

const isBlank = (character: string | undefined): boolean => character === ' ' || character === '\t';
