import { LRUCache } from 'lru-cache';
import { detached, type Part } from './article.js';

/** About 100,000 ids of usual length. */
const MOST_BYTES = 32 * 1024 * 1024;
const ID_OVERHEAD = 180;
const MISS_OVERHEAD = 80;

interface Miss {
  readonly part: Part;
  readonly backend: string;
  readonly at: number;
}

/** Which backends lately lacked which part of which article. */
export class MissMemory {
  readonly #age: number;
  readonly #byId = new LRUCache<string, readonly Miss[]>({
    maxSize: MOST_BYTES,
    sizeCalculation: (misses, id) => ID_OVERHEAD + id.length + misses.length * MISS_OVERHEAD,
  });

  constructor(age: number) {
    this.#age = age;
  }

  has(id: string, part: Part, backend: string): boolean {
    const misses = this.#byId.peek(id);
    if (misses === undefined) return false;
    for (const miss of misses) {
      if (miss.part === part && miss.backend === backend) return performance.now() - miss.at < this.#age;
    }
    return false;
  }

  add(id: string, part: Part, backend: string): void {
    const others = this.#byId.peek(id)?.filter((miss) => miss.part !== part || miss.backend !== backend);
    this.#byId.set(detached(id), (others ?? []).concat({ part, backend, at: performance.now() }));
  }

  forget(id: string): void {
    this.#byId.delete(id);
  }
}
