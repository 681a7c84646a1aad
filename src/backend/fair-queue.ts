import type { Caller } from '../protocol/exchange.js';

/** Users take turns; within a user, sessions do; within a session, items keep their order. */
export class FairQueue<T> {
  // A map keeps the order of insertion, so deleting and setting a key sends it to the back.
  readonly #users = new Map<string, Map<Caller, T[]>>();
  #size = 0;

  get size(): number {
    return this.#size;
  }

  has(caller: Caller): boolean {
    return this.#users.get(caller.user)?.has(caller) ?? false;
  }

  add(caller: Caller, item: T, where: 'back' | 'front' = 'back'): void {
    let sessions = this.#users.get(caller.user);
    if (!sessions) this.#users.set(caller.user, (sessions = new Map<Caller, T[]>()));
    const items = sessions.get(caller);
    if (!items) sessions.set(caller, [item]);
    else if (where === 'back') items.push(item);
    else items.unshift(item);
    this.#size++;
  }

  /** Offers each session's first item in turn until `take` takes one. Those passed over keep their turn. */
  offer(take: (item: T) => boolean): boolean {
    for (const [user, sessions] of this.#users) {
      for (const [caller, items] of sessions) {
        const item = items[0];
        if (item === undefined || !take(item)) continue;
        items.shift();
        this.#size--;
        sessions.delete(caller);
        if (items.length > 0) sessions.set(caller, items);
        if (sessions.size === 0 || this.#users.size > 1) {
          this.#users.delete(user);
          if (sessions.size > 0) this.#users.set(user, sessions);
        }
        return true;
      }
    }
    return false;
  }

  /** Takes out and returns the items that pass `test`. */
  remove(test: (item: T) => boolean): T[] {
    const removed: T[] = [];
    for (const [user, sessions] of this.#users) {
      for (const [caller, items] of sessions) {
        if (!items.some(test)) continue;
        const kept: T[] = [];
        for (const item of items) (test(item) ? removed : kept).push(item);
        if (kept.length > 0) sessions.set(caller, kept);
        else sessions.delete(caller);
      }
      if (sessions.size === 0) this.#users.delete(user);
    }
    this.#size -= removed.length;
    return removed;
  }

  *callers(): Generator<Caller> {
    for (const sessions of this.#users.values()) yield* sessions.keys();
  }
}
