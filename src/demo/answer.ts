import { stuffed } from './article.js';

/** What the built-in server says to one command. */
export interface Answer {
  readonly line: string;
  /** Dot-stuffed, without the terminator. */
  readonly block?: readonly Buffer[];
  /** The client sends an article next, which this takes: dot-stuffed, without the terminator. */
  readonly receive?: (article: Buffer) => Answer;
  readonly closes?: boolean;
}

export function withLines(line: string, lines: readonly string[]): Answer {
  return { line, block: [stuffed(lines)] };
}

export function encodeAnswer({ line, block }: Answer): Buffer {
  const status = Buffer.from(`${line}\r\n`, 'latin1');
  return block ? Buffer.concat([status, ...block, Buffer.from('.\r\n')]) : status;
}
