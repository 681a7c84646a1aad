import type { Caller, Request } from '../protocol/exchange.js';
import type { Content } from './content.js';
import { isFromYencPoster } from './notice.js';

const habits = new WeakMap<Caller, Habit>();

/** Whether a session is fetching yEnc, so that an article with next to nothing in it is suspect. */
export class Habit {
  /** Set while its last article of substance was yEnc. A reader that moves to another group starts afresh. */
  #yenc: { group: string | undefined } | undefined;
  /** Settles once anything is known of it. */
  #known: Promise<void> | undefined;
  #answered: Promise<void> = Promise.resolve();

  static of(caller: Caller): Habit {
    let habit = habits.get(caller);
    if (!habit) habits.set(caller, (habit = new Habit()));
    return habit;
  }

  note({ selection }: Request, content: Content): void {
    if (content === 'scrap') return;
    this.#known ??= Promise.resolve();
    this.#yenc = content === 'text' ? undefined : { group: selection?.group };
  }

  /** Runs `isYenc` if nothing is known of the session yet, and so once at most. */
  learn(request: Request, isYenc: () => Promise<boolean>): Promise<void> {
    return (this.#known ??= isYenc().then((yenc) => (yenc ? this.note(request, 'yenc') : undefined)));
  }

  expectsYenc({ command, selection }: Request): boolean {
    return (this.#yenc && this.#yenc.group === selection?.group) || isFromYencPoster(command.id ?? '');
  }

  /**
   * Takes note of a fetch, and resolves when the session's earlier ones have been answered. A notice overtakes
   * the articles that were asked for before it, and the client could not have it before those anyway.
   */
  follow(fetch: Promise<unknown>): Promise<void> {
    const earlier = this.#answered;
    const wait = (): Promise<void> => earlier;
    this.#answered = fetch.then(wait, wait);
    return earlier;
  }
}
