import { LRUCache } from 'lru-cache';
import type { Reply, Request } from '../protocol/exchange.js';
import { blankLineAt, detached } from './article.js';

/** How long a post or a cancel is given to spread through a provider's servers and to other providers. */
export const PROPAGATION = 10 * 60_000;
const MOST_BYTES = 16 * 1024 * 1024;
const ID_OVERHEAD = 120;

const MOST_IDS = 100;
const HEAD_SEARCHED = 64 * 1024;
const ID = /<[^<>\x00-\x20]{1,510}>/g;
const WITHDRAWAL = /^(?:supersedes[ \t]*:|control[ \t]*:[ \t]*cancel\b)/i;

/** The ids that were lately posted or withdrawn. What backends say about them is about to change. */
export class RecentPosts {
  readonly #times = new LRUCache<string, number>({
    maxSize: MOST_BYTES,
    sizeCalculation: (_, id) => ID_OVERHEAD + id.length,
  });

  add(id: string): void {
    this.#times.set(detached(id), performance.now());
  }

  has(id: string): boolean {
    const at = this.#times.peek(id);
    return at !== undefined && performance.now() - at < PROPAGATION;
  }
}

/** The article's own ids (a provider may give it a new one), and those that it cancels or supersedes. */
export function idsTouchedBy({ command, upload }: Request, reply?: Reply): string[] {
  const ids = [command.id, upload?.messageId, ...(reply?.line.match(ID) ?? [])];
  const all = ids.filter((id) => id !== undefined).concat(upload ? withdrawnBy(upload.article) : []);
  return [...new Set(all)].slice(0, MOST_IDS);
}

function withdrawnBy(article: Buffer): string[] {
  const start = article.subarray(0, HEAD_SEARCHED);
  const blank = blankLineAt(start);
  return start
    .toString('latin1', 0, blank < 0 ? start.length : blank)
    .replace(/\r\n(?=[ \t])/g, '')
    .split('\r\n')
    .flatMap((header) => (WITHDRAWAL.test(header) ? (header.match(ID) ?? []) : []));
}
