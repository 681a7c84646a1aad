import { HEADER_LIMIT, trimBlanks, xrefGroups } from '../protocol/headers.js';
import { ageOf, type Facts } from './rule.js';

/** The columns that every overview has (RFC 3977 section 8.3.2). Any further one begins with its name. */
const HEADER_COLUMNS = ['', 'subject', 'from', 'date', 'message-id', 'references'];
const BYTES = 6;
const LINES = 7;

/** One line of an overview, as rules see it. */
export class OverviewLine implements Facts {
  readonly #columns: readonly string[];
  readonly #selected: string | undefined;
  #groups: readonly string[] | undefined;
  #age: { value: number | undefined } | undefined;

  /** `selected` is the group that the overview is of, unless it is of a message-id. */
  constructor(line: string, selected: string | undefined) {
    this.#columns = line.split('\t', 64).map((column) => column.slice(0, HEADER_LIMIT));
    this.#selected = selected;
  }

  header(name: string): readonly string[] | undefined {
    const index = HEADER_COLUMNS.indexOf(name);
    if (index > 0) return [trimBlanks(this.#columns[index] ?? '')].filter(Boolean);
    return this.#named(name) ?? (name === 'newsgroups' ? this.#newsgroups() : undefined);
  }

  get groups(): readonly string[] {
    if (!this.#groups) {
      const listed = this.#named('xref')?.flatMap(xrefGroups) ?? [];
      this.#groups = listed.length > 0 || this.#selected === undefined ? listed : [this.#selected];
    }
    return this.#groups;
  }

  get size(): number | undefined {
    return this.#number(BYTES);
  }

  get lines(): number | undefined {
    return this.#number(LINES);
  }

  get age(): number | undefined {
    return (this.#age ??= { value: ageOf(this.header('date')?.[0] ?? '') }).value;
  }

  #named(name: string): string[] | undefined {
    const label = `${name}:`;
    const column = this.#columns
      .slice(LINES + 1)
      .find((text) => text.slice(0, label.length).toLowerCase() === label);
    return column === undefined ? undefined : [trimBlanks(column.slice(label.length))];
  }

  #newsgroups(): string[] | undefined {
    return this.groups.length > 0 ? [this.groups.join(',')] : undefined;
  }

  #number(index: number): number | undefined {
    const value = parseInt(this.#columns[index] ?? '', 10);
    return Number.isNaN(value) ? undefined : value;
  }
}
