import type { Block } from '../protocol/block.js';
import { firstWord, lineBatches, LineWriter } from '../protocol/lines.js';

/** One large map would stall every session each time that it doubles. */
const SHARDS = 256;

/** Merges listings from several numberings so that each group appears once, as its home lists it. */
export class Merge {
  /** For each group, the best place in its order of numberings at which it has been seen. */
  readonly #ranks: (Map<string, number> | undefined)[] = [];
  readonly #orderOf: (group: string) => readonly string[];

  constructor(orderOf: (group: string) => readonly string[]) {
    this.#orderOf = orderOf;
  }

  /** Notes which groups a numbering carries. Every listing must be noted before any is written. */
  async note(numbering: string, listing: Block): Promise<void> {
    for await (const lines of lineBatches(listing.retain())) {
      for (const line of lines) {
        const group = firstWord(line);
        const rank = this.#orderOf(group).indexOf(numbering);
        const shard = this.#shard(group);
        if (rank >= 0 && rank < (shard.get(group) ?? Infinity)) shard.set(group, rank);
      }
    }
  }

  /** Calls `visit` for each noted group with the numberings that come before the best one seen. */
  forEachGroup(visit: (group: string, earlier: readonly string[]) => void): void {
    for (const shard of this.#ranks)
      shard?.forEach((rank, group) => visit(group, this.#orderOf(group).slice(0, rank)));
  }

  /** `check` sees each group that is written though it is not from the first numbering of its order. */
  async write(
    listings: ReadonlyMap<string, Block>,
    check: (group: string, earlier: readonly string[]) => void,
  ): Promise<Block> {
    const writer = new LineWriter();
    for (const [numbering, listing] of listings) {
      const isFromHome = (line: string): boolean => {
        const group = firstWord(line);
        const shard = this.#shard(group);
        const rank = shard.get(group);
        if (rank === undefined) return false;
        const order = this.#orderOf(group);
        if (order[rank] !== numbering) return false;
        if (rank > 0) check(group, order.slice(0, rank));
        return shard.delete(group);
      };
      for await (const lines of lineBatches(listing.retain())) writer.add(lines.filter(isFromHome));
    }
    return writer.finish();
  }

  #shard(group: string): Map<string, number> {
    let hash = 0;
    for (let index = Math.max(0, group.length - 8); index < group.length; index++) {
      hash = (hash * 31 + group.charCodeAt(index)) | 0;
    }
    return (this.#ranks[hash & (SHARDS - 1)] ??= new Map<string, number>());
  }
}
