import { LAST_LINE, Block } from '../protocol/block.js';
import { COMMANDS } from '../protocol/command-table.js';
import { parseHeader } from '../protocol/headers.js';
import type { CheckedReply, Content } from '../verify/content.js';

export const PARTS = ['whole', 'head', 'body'] as const;
export type Part = (typeof PARTS)[number];

/** What one backend gave for a message-id. */
export interface Article {
  readonly id: string;
  readonly part: Part;
  readonly backend: string;
  /** Milliseconds since the epoch. */
  readonly fetchedAt: number;
  /** As on the wire, with the terminator. Never written to, so replies can point into it. */
  readonly data: Buffer;
  /** Unset until it has been checked. It is not written to disk. */
  content?: Content | undefined;
}

/** Whether an entry may answer the request at hand. */
export type Usable = (article: Article) => boolean;

const BLANK_LINE = Buffer.from('\r\n\r\n');
const EXISTS = 223;
const CODES = new Map(
  COMMANDS.flatMap(({ role, blockCode }) => (role.kind === 'article' ? [[role.part, blockCode]] : [])),
);

/** The entries that can answer a request for each part, the cheapest first. */
export const SOURCES: Record<Part | 'none', readonly Part[]> = {
  whole: ['whole'],
  head: ['head', 'whole'],
  body: ['body', 'whole'],
  none: ['whole'],
};

/** Copies the block, into memory of exactly its size: `Buffer.concat` could pin a shared pool. */
export function copyArticle(
  id: string,
  part: Part,
  backend: string,
  block: Block,
  content?: Content,
): Article {
  const data = Buffer.allocUnsafeSlow(block.length);
  let offset = 0;
  for (const piece of block.pieces) offset += piece.copy(data, offset);
  return { id: detached(id), part, backend, fetchedAt: Date.now(), data, content };
}

/** V8 keeps the whole of a string alive for a slice of it, which no bound here would count. */
export function detached(wire: string): string {
  return Buffer.from(wire, 'latin1').toString('latin1');
}

/**
 * Whether one of the `SOURCES` of `part` can give it. Some providers leave out the blank line after the
 * header, and then only they know where the body begins.
 */
export function canAnswer({ data, part: held }: Article, part: Part | 'none'): boolean {
  if (part === held || part === 'none') return true;
  const blank = blankLineAt(data);
  const end = blank < 0 ? data.length - LAST_LINE.length : blank;
  const { state, length } = parseHeader(data.subarray(0, end + LAST_LINE.length));
  return state === 'sound' && length === end;
}

/** The reply for `part`, from an article that `canAnswer` it. */
export function answer(article: Article, part: Part | 'none'): CheckedReply {
  const code = CODES.get(part) ?? EXISTS;
  const body = part === 'none' ? undefined : new Block(piecesOf(article, part));
  return { code, line: `${code} 0 ${article.id}`, body, backend: article.backend, content: article.content };
}

/** Where the blank line after the headers begins, or -1 if there is none. */
function blankLineAt(data: Buffer): number {
  if (data[0] === 0x0d && data[1] === 0x0a) return 0;
  const found = data.indexOf(BLANK_LINE);
  return found < 0 ? -1 : found + 2;
}

function piecesOf({ data, part: held }: Article, part: Part): Buffer[] {
  if (held === part) return [data];
  const blank = blankLineAt(data);
  if (part === 'head') return blank < 0 ? [data] : [data.subarray(0, blank), LAST_LINE];
  return [blank < 0 ? LAST_LINE : data.subarray(blank + 2)];
}
