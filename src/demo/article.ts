import { newsgroupsOf, parseHeader, valuesOf, type Field } from '../protocol/headers.js';

/** An article as it is on the wire: dot-stuffed, every line ending in CRLF, with no terminator. */
export interface Article {
  readonly head: Buffer;
  readonly body: Buffer;
}

export function splitArticle(wire: Buffer): Article {
  const gap = wire.indexOf('\r\n\r\n');
  if (gap < 0) return { head: wire, body: Buffer.alloc(0) };
  return { head: wire.subarray(0, gap + 2), body: wire.subarray(gap + 4) };
}

/** Lines of wire text as they stand in a block. */
export function stuffed(lines: readonly string[]): Buffer {
  return Buffer.from(lines.map((line) => `${line.startsWith('.') ? '.' : ''}${line}\r\n`).join(''), 'latin1');
}

export function withHeader({ head, body }: Article, name: string, value: string): Article {
  return { head: Buffer.concat([head, stuffed([`${name}: ${value}`])]), body };
}

/** The first header of that name, unfolded and fit for a field of an overview. */
export function headerOf({ head }: Article, name: string): string | undefined {
  return valueIn(parseHeader(head).fields, name);
}

function valueIn(header: readonly Field[], name: string): string | undefined {
  return valuesOf(header, name.toLowerCase())[0]?.replace(/[\t\r\n\0]/g, ' ');
}

export function groupsOf({ head }: Article): string[] {
  return newsgroupsOf(parseHeader(head).fields);
}

/** A header, or one of the metadata items of RFC 3977 section 8.1. */
export function fieldOf(article: Article, name: string, header?: readonly Field[]): string | undefined {
  switch (name.toLowerCase()) {
    case ':bytes':
      return String(article.head.length + 2 + article.body.length);
    case ':lines':
      return String(countLines(article.body));
    default:
      return valueIn(header ?? parseHeader(article.head).fields, name);
  }
}

const OVERVIEW_FIELDS = ['Subject', 'From', 'Date', 'Message-ID', 'References', ':bytes', ':lines'];

/** In the older spelling, which every newsreader accepts (RFC 3977 section 8.4.2). */
export const OVERVIEW_FORMAT = [
  'Subject:',
  'From:',
  'Date:',
  'Message-ID:',
  'References:',
  'Bytes:',
  'Lines:',
  'Xref:full',
];

export function overviewOf(article: Article, number: number): string {
  const { fields: header } = parseHeader(article.head);
  const xref = fieldOf(article, 'Xref', header);
  const fields = OVERVIEW_FIELDS.map((name) => fieldOf(article, name, header) ?? '');
  return [number, ...fields, xref ? `Xref: ${xref}` : ''].join('\t');
}

function countLines(bytes: Buffer): number {
  let count = 0;
  for (let at = bytes.indexOf(10); at >= 0; at = bytes.indexOf(10, at + 1)) count++;
  return count;
}
