import type { Command } from '../protocol/command.js';
import { compileGlob } from '../protocol/glob.js';
import { fromWire } from '../protocol/text.js';
import { withLines, type Answer } from './answer.js';
import { fieldOf, overviewOf } from './article.js';
import { lowOf, type Group, type NewsStore, type StoredArticle } from './store.js';

type Numbered = readonly [number, StoredArticle];
type Part = 'whole' | 'head' | 'body' | 'none';

const NO_GROUP: Answer = { line: '412 No group is selected' };
const NO_CURRENT: Answer = { line: '420 There is no current article' };
const BLANK_LINE = Buffer.from('\r\n');

/** One reader's selected group and current article, and the commands that use them. */
export class GroupCursor {
  readonly #store: NewsStore;
  #group: Group | undefined;
  /** As in INN, ranges and NEXT end where the group ended when it was selected. */
  #high = 0;
  #current = 0;

  constructor(store: NewsStore) {
    this.#store = store;
  }

  get group(): Group | undefined {
    return this.#group;
  }

  select({ spec, args: [name, range = '1-'] }: Command): Answer {
    const group = name === undefined ? this.#group : this.#store.groups.get(name);
    if (!group) return name === undefined ? NO_GROUP : { line: '411 No such group' };
    this.#group = group;
    this.#high = group.high;
    this.#current = group.articles.size > 0 ? lowOf(group) : 0;
    const line = `211 ${group.articles.size} ${lowOf(group)} ${group.high} ${group.name}`;
    if (spec.blockCode === undefined) return { line };
    const numbers = this.#within(range).map(([number]) => String(number));
    return withLines(line, numbers);
  }

  article({ spec, id, args: [wanted] }: Command, part: Part): Answer {
    const found = this.#find(id, wanted);
    if ('line' in found) return found;
    const [number, { head, body, id: foundId }] = found;
    if (id === undefined) this.#current = number;
    const block = { whole: [head, BLANK_LINE, body], head: [head], body: [body], none: undefined }[part];
    return { line: `${spec.blockCode ?? 223} ${number} ${foundId}`, block };
  }

  step(direction: 1 | -1): Answer {
    if (!this.#group) return NO_GROUP;
    if (this.#current === 0) return NO_CURRENT;
    const low = lowOf(this.#group);
    let number = direction === 1 ? Math.max(this.#current + 1, low) : Math.min(this.#current - 1, this.#high);
    for (; number >= low && number <= this.#high; number += direction) {
      const article = this.#group.articles.get(number);
      if (!article) continue;
      this.#current = number;
      return { line: `223 ${number} ${article.id}` };
    }
    return { line: direction === 1 ? '421 No next article' : '422 No previous article' };
  }

  fields({ spec, id, args }: Command, overview: boolean): Answer {
    const namesHeader = spec.args[0] === 'word';
    const [header = '', range, ...pattern] = namesHeader ? args : ['References', ...args];
    if (/^:(?!(?:bytes|lines)$)/i.test(header)) return { line: '503 No such metadata item' };
    // The commands of RFC 2980 take an empty range for success, and leave out articles without the header.
    const older = spec.verb.startsWith('X');

    let articles: Numbered[];
    if (id === undefined && range !== undefined) {
      if (!this.#group) return NO_GROUP;
      articles = this.#within(range);
      if (articles.length === 0 && !older) return { line: '423 No articles in that range' };
    } else {
      const found = this.#find(id, undefined);
      if ('line' in found) return found;
      articles = [found];
    }

    const fits = pattern.length > 0 ? compileGlob(fromWire(pattern.join(' '))) : undefined;
    const lines = articles.flatMap(([number, article]) => {
      if (overview) return overviewOf(article, number);
      const value = fieldOf(article, header);
      if (!older) return `${number} ${value ?? ''}`;
      if (fits && (value === undefined || !fits(fromWire(value)))) return [];
      if (id !== undefined) return `${id} ${value ?? '(none)'}`;
      return value === undefined ? [] : `${number} ${value}`;
    });
    return withLines(`${spec.blockCode} Fields follow`, lines);
  }

  #find(id: string | undefined, wanted: string | undefined): Numbered | Answer {
    if (id !== undefined) {
      const article = this.#store.articles.get(id);
      return article ? [0, article] : { line: '430 No such article' };
    }
    if (!this.#group) return NO_GROUP;
    const number = wanted === undefined ? this.#current : Number(wanted);
    const article = this.#group.articles.get(number);
    if (article) return [number, article];
    return wanted === undefined ? NO_CURRENT : { line: '423 No article with that number' };
  }

  #within(range: string): Numbered[] {
    const [from, to = from] = range.split('-');
    const low = Number(from);
    const high = Math.min(to ? Number(to) : Infinity, this.#high);
    return [...(this.#group?.articles ?? [])].filter(([number]) => number >= low && number <= high);
  }
}
