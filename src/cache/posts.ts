import { LRUCache } from 'lru-cache';
import type { Reply, Request } from '../protocol/exchange.js';
import { parseHeader } from '../protocol/headers.js';
import { detached } from './article.js';

/** How long a post or a cancel is given to spread through a provider's servers and to other providers. */
export const PROPAGATION = 10 * 60_000;
const MOST_BYTES = 16 * 1024 * 1024;
const ID_OVERHEAD = 120;

const MOST_IDS = 100;
const ID = /<[^<>\x00-\x20]{1,510}>/g;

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
  return parseHeader(article)
    .fields.filter(
      ({ name, value }) => name === 'supersedes' || (name === 'control' && /^cancel\b/i.test(value)),
    )
    .flatMap(({ value }) => value.match(ID) ?? []);
}
