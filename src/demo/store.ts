import { groupsOf, withHeader, type Article } from './article.js';

export interface StoredArticle extends Article {
  readonly id: string;
  /** Its number in each group. */
  readonly numbers: ReadonlyMap<string, number>;
  readonly arrivedAt: number;
}

export interface Group {
  readonly name: string;
  readonly description: string;
  /** `y` or `n`: whether it takes posts. */
  readonly status: string;
  readonly createdAt: number;
  /** The highest number ever given out. */
  high: number;
  /** In order of number. */
  readonly articles: Map<number, StoredArticle>;
}

export interface GroupOptions {
  description?: string;
  status?: string;
  createdAt?: number;
  /** The number that its first article gets. */
  first?: number;
}

export function lowOf(group: Group): number {
  const first = group.articles.keys().next();
  return first.done ? group.high + 1 : first.value;
}

/** The groups and articles of one news server, in memory. */
export class NewsStore {
  readonly name: string;
  readonly groups = new Map<string, Group>();
  readonly articles = new Map<string, StoredArticle>();
  readonly #cancelled = new Set<string>();
  #bytes = 0;

  constructor(name: string) {
    this.name = name;
  }

  get bytes(): number {
    return this.#bytes;
  }

  addGroup(name: string, options: GroupOptions = {}): Group {
    const { description = `About ${name}`, status = 'y', createdAt = Date.now(), first = 1 } = options;
    const group: Group = { name, description, status, createdAt, high: first - 1, articles: new Map() };
    this.groups.set(name, group);
    return group;
  }

  /** Whether the id was ever stored, cancelled since or not. */
  hasSeen(id: string): boolean {
    return this.articles.has(id) || this.#cancelled.has(id);
  }

  /** The groups of its Newsgroups header that are carried here. */
  carriersOf(article: Article): Group[] {
    return groupsOf(article).flatMap((name) => this.groups.get(name) ?? []);
  }

  /** Gives the article the next number in each of its groups, and an Xref header unless told not to. */
  add(id: string, article: Article, { xref = true } = {}): StoredArticle {
    const groups = this.carriersOf(article);
    const numbers = new Map(groups.map((group) => [group.name, ++group.high]));
    const places = [...numbers].map(([name, number]) => `${name}:${number}`);
    const { head, body } = xref ? withHeader(article, 'Xref', [this.name, ...places].join(' ')) : article;
    const stored = { id, head, body, numbers, arrivedAt: Date.now() };
    for (const group of groups) group.articles.set(group.high, stored);
    this.articles.set(id, stored);
    this.#bytes += head.length + body.length;
    return stored;
  }

  /** Leaves a gap in the numbers. */
  cancel(id: string): void {
    const article = this.articles.get(id);
    if (!article) return;
    for (const [name, number] of article.numbers) this.groups.get(name)?.articles.delete(number);
    this.articles.delete(id);
    this.#cancelled.add(id);
    this.#bytes -= article.head.length + article.body.length;
  }
}
