/** Pieces of text, at least one of which is in everything that some pattern matches. */
export type Clue = readonly string[];

/** A place in the tree of all pieces. */
interface State {
  readonly next: Map<number, State>;
  /** The longest proper ending of this state's text that also begins a piece. */
  fallback: State | undefined;
  /** The nearest fallback at which a piece ends. */
  shorter: State | undefined;
  /** The indexes of the items with a piece that ends here. */
  readonly items: number[];
  /** The last search that took those items. */
  takenBy: number;
}

/** Up to this many items, trying each is quicker than a search. */
const FEW = 8;

/**
 * Finds, among many patterns, the few that could match a text, in one pass over the text (Aho-Corasick).
 * The caller still tries each of those, so a shortlist may be too long but is never too short.
 */
export class Shortlist<T> {
  readonly #items: readonly T[];
  readonly #root = createState();
  /** The indexes of the items that give no clue. */
  readonly #always: number[] = [];
  #searchCount = 0;

  /** Every one of an item's clues must hold for it to match. */
  constructor(items: readonly T[], cluesOf: (item: T) => readonly Clue[]) {
    this.#items = items;
    if (items.length <= FEW) return;
    const all = items.map((item) => cluesOf(item).map((clue) => clue.map(fold)));
    const uses = new Map<string, number>();
    for (const piece of all.flat(2)) uses.set(piece, (uses.get(piece) ?? 0) + 1);
    // The best clue is one that few others share, and that is too long to be met by chance.
    const cost = (clue: Clue): number =>
      clue.reduce((sum, piece) => sum + (uses.get(piece) ?? 0) + items.length / 8 ** piece.length, 0);
    all.forEach((clues, index) => {
      const [best] = clues.sort((a, b) => cost(a) - cost(b));
      if (!best) this.#always.push(index);
      for (const piece of best ?? []) this.#stateOf(piece).items.push(index);
    });
    this.#link();
  }

  /** Whether `for` looks at its text at all. */
  get searches(): boolean {
    return this.#items.length > FEW;
  }

  /** In their original order. The text is Unicode, and its case does not matter. */
  for(text: string): readonly T[] {
    if (!this.searches) return this.#items;
    const folded = fold(text);
    const search = ++this.#searchCount;
    const indexes = this.#always.slice();
    let state = this.#root;
    for (let at = 0; at < folded.length; at++) {
      state = this.#step(state, folded.charCodeAt(at));
      let end = state.items.length > 0 ? state : state.shorter;
      for (; end && end.takenBy !== search; end = end.shorter) {
        end.takenBy = search;
        for (const index of end.items) indexes.push(index);
      }
    }
    if (indexes.length > 1) indexes.sort((a, b) => a - b);
    const found: T[] = [];
    for (const index of indexes) {
      const item = this.#items[index];
      if (item !== undefined && item !== found.at(-1)) found.push(item);
    }
    return found;
  }

  #step(from: State | undefined, code: number): State {
    for (let state = from; state; state = state.fallback) {
      const next = state.next.get(code);
      if (next) return next;
    }
    return this.#root;
  }

  #stateOf(piece: string): State {
    let state = this.#root;
    for (let at = 0; at < piece.length; at++) {
      const next = state.next.get(piece.charCodeAt(at)) ?? createState();
      state.next.set(piece.charCodeAt(at), next);
      state = next;
    }
    return state;
  }

  /** Breadth first, since a fallback is always nearer the root. */
  #link(): void {
    const states = [this.#root];
    for (const state of states) {
      for (const [code, next] of state.next) {
        const fallback = this.#step(state.fallback, code);
        next.fallback = fallback;
        next.shorter = fallback.items.length > 0 ? fallback : fallback.shorter;
        states.push(next);
      }
    }
  }
}

function createState(): State {
  return { next: new Map(), fallback: undefined, shorter: undefined, items: [], takenBy: 0 };
}

/** Sigma is the one letter whose lower case depends on its neighbours, which a piece does not have. */
function fold(text: string): string {
  const lower = text.toLowerCase();
  return lower.includes('ς') ? lower.replaceAll('ς', 'σ') : lower;
}
