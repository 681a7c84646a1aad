import { resolve } from 'node:path';
import { printable } from '../protocol/text.js';
import { ConfigError } from './error.js';
import { childOf, descendants, trailOf, type Origin, type Path, type Tree } from './tree.js';

const MOST_SHOWN = 100;

/** Everything that is wrong, collected so that the user hears it all at once. */
export class Problems {
  readonly #found = new Map<string, number>();

  add(origin: Origin, cause: string, path: Path = []): void {
    const setting = origin.offset === undefined || path.length === 0 ? '' : `${pathText(path)}: `;
    this.#found.set(printable(`${origin.label}: ${setting}${cause}`, 2000), origin.offset ?? -1);
  }

  throwIfAny(): void {
    if (this.#found.size === 0) return;
    const lines = [...this.#found].sort(([, a], [, b]) => a - b).map(([line]) => line);
    const more = lines.splice(MOST_SHOWN).length;
    throw new ConfigError([...lines, ...(more ? [`and ${more} more`] : [])].join('\n'));
  }
}

function pathText(path: Path): string {
  const steps = path.map((key) => (typeof key === 'number' ? `[${key}]` : `.${String(key)}`));
  return steps.join('').replace(/^\./, '');
}

/** One setting, written or not, for the checks that follow the schema. */
export class Place {
  readonly #root: Tree;
  readonly #problems: Problems;
  readonly #path: Path;

  constructor(root: Tree, problems: Problems, path: Path = []) {
    this.#root = root;
    this.#problems = problems;
    this.#path = path;
  }

  at(...keys: Path): Place {
    return new Place(this.#root, this.#problems, [...this.#path, ...keys]);
  }

  /** Whether the user wrote it, rightly or wrongly. */
  get written(): boolean {
    return this.broken || this.#tree !== undefined;
  }

  get broken(): boolean {
    return trailOf(this.#root, this.#path).some((tree) => tree.broken);
  }

  /** Whether it, or anything inside it, is broken. */
  get flawed(): boolean {
    const tree = this.#tree;
    return this.broken || (tree !== undefined && [...descendants(tree)].some(([, inner]) => inner.broken));
  }

  get #tree(): Tree | undefined {
    return this.#path.reduce<Tree | undefined>(childOf, this.#root);
  }

  get #origin(): Origin {
    return (trailOf(this.#root, this.#path).at(-1) ?? this.#root).origin;
  }

  report(cause: string): void {
    if (!this.broken) this.#problems.add(this.#origin, cause, this.#path);
  }

  /** Reports a missing value, and goes on with a stand-in so that later problems are found too. */
  required<T>(value: T | undefined, standIn: T): T {
    if (value === undefined) this.report('is required');
    return value ?? standIn;
  }

  absolute(path: string): string {
    return resolve(this.#origin.base, path);
  }

  /** Reports the ConfigError of `read` as a problem of this setting. */
  attempt<T>(read: () => T): T | undefined {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      this.report(error.message);
      return undefined;
    }
  }
}
