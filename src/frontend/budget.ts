import type { ReplyMemory } from '../backend/scheduler.js';
import type { Limits } from '../config/settings.js';
import type { Caller } from '../protocol/exchange.js';

/** Bytes held, in total and by user. */
class Holdings {
  total = 0;
  readonly #byUser = new Map<string, number>();

  of(user: string): number {
    return this.#byUser.get(user) ?? 0;
  }

  change(user: string, bytes: number): void {
    this.total += bytes;
    this.#byUser.set(user, this.of(user) + bytes);
  }
}

/**
 * The memory for replies that wait for clients and for articles that come from them. It is enforced before
 * a command is sent, never by pausing a shared connection, so running out cannot stop a reply under way.
 */
export class Budget implements ReplyMemory {
  limits: Limits;
  /** Called when commands that were held back may go. */
  relieved = (): void => {};
  readonly #replies = new Holdings();
  readonly #posts = new Holdings();

  constructor(limits: Limits) {
    this.limits = limits;
  }

  get usage(): { replies: number; posts: number } {
    return { replies: this.#replies.total, posts: this.#posts.total };
  }

  /** The last quarter is kept for users who hold little. */
  get tight(): boolean {
    return this.#replies.total >= this.limits.buffers * 0.75;
  }

  admits(caller: Caller): boolean {
    if (!this.tight || caller.awaitsOrder) return true;
    const { buffers } = this.limits;
    return this.#replies.total < buffers && this.#replies.of(caller.user) < buffers / 16;
  }

  changeReplies(user: string, bytes: number): void {
    const wasTight = this.tight;
    this.#replies.change(user, bytes);
    if (wasTight && bytes < 0) this.relieved();
  }

  /** Posts have a sum of the same size to themselves, and one user may have half of it. */
  reservePost(user: string, bytes: number): boolean {
    const { buffers, postSize } = this.limits;
    if (this.#posts.total + bytes > Math.max(buffers, postSize)) return false;
    if (this.#posts.of(user) + bytes > Math.max(buffers / 2, postSize)) return false;
    this.#posts.change(user, bytes);
    return true;
  }

  releasePost(user: string, bytes: number): void {
    this.#posts.change(user, -bytes);
  }
}
