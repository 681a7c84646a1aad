import type { Backend } from '../backend/backend.js';
import type { Settings } from '../config/settings.js';
import type { Request } from '../protocol/exchange.js';
import { Wildmat } from '../protocol/wildmat.js';
import type { Reach } from './routing.js';

/** An ordered choice of backends. */
export class Choice implements Reach {
  readonly key: string;
  readonly backends: ReadonlySet<string>;
  readonly list: readonly Backend[];
  /** Each once, in order of preference as a group's home. */
  readonly numberings: readonly string[];

  constructor(list: readonly Backend[]) {
    this.list = list;
    this.backends = new Set(list.map((backend) => backend.settings.name));
    this.key = JSON.stringify([...this.backends]);
    const fillLast = list.toSorted((a, b) => Number(a.settings.fillOnly) - Number(b.settings.fillOnly));
    this.numberings = [...new Set(fillLast.map((backend) => backend.settings.numbering))];
  }

  numbered(numbering: string): Backend[] {
    return this.list.filter((backend) => backend.settings.numbering === numbering);
  }
}

interface Route {
  index: number;
  groups: Wildmat | undefined;
  choice: Choice;
}

/** The routes that apply to one user and one verb. */
interface Table {
  /** Those that depend on the group, in order. */
  byGroup: Route[];
  otherwise: Route;
}

/** `fill_only` backends are left out, unless there are no others. */
export function withoutFill(backends: readonly Backend[]): readonly Backend[] {
  const regular = backends.filter((backend) => !backend.settings.fillOnly);
  return regular.length > 0 ? regular : backends;
}

/** A group's home is where GROUP goes, whichever command asks. */
export const HOME_VERB = 'GROUP';

/** The configured routes over the backends of one reload. */
export class Routes {
  readonly backends: readonly Backend[];
  readonly oneNumbering: boolean;
  readonly #settings: Settings;
  readonly #routes: Route[];
  readonly #limits = new Map<Backend, Wildmat>();
  // Both are bounded by the configuration: its users, the verbs, and its sets of backends.
  readonly #tables = new Map<string, Map<string, Table>>();
  readonly #choices = new Map<string, Choice>();

  constructor(settings: Settings, backends: readonly Backend[]) {
    this.backends = backends;
    this.oneNumbering = new Set(backends.map((backend) => backend.settings.numbering)).size <= 1;
    this.#settings = settings;
    this.#routes = settings.routes.map(({ groups, backends: names }, index) => ({
      index,
      groups: groups === undefined ? undefined : new Wildmat(groups),
      choice: this.choice(
        names.flatMap((name) => backends.filter((backend) => backend.settings.name === name)),
      ),
    }));
    for (const backend of backends) {
      const groups = new Wildmat(backend.settings.groups);
      if (!groups.matchesAll) this.#limits.set(backend, groups);
    }
  }

  /** For a command that is about no group. */
  general(user: string, verb: string): Choice {
    return this.#table(user, verb).otherwise.choice;
  }

  /** The first route that matches any of the groups, without the backends that contribute none of them. */
  forGroups(user: string, verb: string, groups: readonly string[]): Choice {
    const { byGroup, otherwise } = this.#table(user, verb);
    const { choice } =
      byGroup.find((route) => groups.some((group) => route.groups?.matches(group))) ?? otherwise;
    if (this.#limits.size === 0) return choice;
    const contributes = (backend: Backend): boolean =>
      groups.some((group) => this.#limits.get(backend)?.matches(group) ?? true);
    return choice.list.every(contributes) ? choice : this.choice(choice.list.filter(contributes));
  }

  /** Every backend to which some group could be routed, without those that only fill gaps. */
  forAnyGroup(user: string, verb: string): Choice {
    const { byGroup, otherwise } = this.#table(user, verb);
    const all = new Set([...byGroup, otherwise].flatMap((route) => withoutFill(route.choice.list)));
    return this.choice([...all].filter((backend) => !this.#limits.get(backend)?.matchesNone));
  }

  /** Whether all groups take the same route, and no backend of it is limited to some of them. */
  isUniform(user: string, verb: string): boolean {
    return (
      this.#table(user, verb).byGroup.length === 0 &&
      !this.forAnyGroup(user, verb).list.some((backend) => this.#limits.has(backend))
    );
  }

  /** The backends of one numbering for a command about a group. Its own route counts only within those. */
  withinHome(user: string, verb: string, group: string, numbering: string): Backend[] {
    const routed = this.forGroups(user, verb, [group]).numbered(numbering);
    return routed.length > 0 ? routed : this.forGroups(user, HOME_VERB, [group]).numbered(numbering);
  }

  /** Where to look for a message-id: its route, and first the selected group's home if that is not in it. */
  forMessageId({ caller, command, selection }: Request): Choice {
    const { verb } = command.spec;
    const choice = this.general(caller.user, verb);
    if (!selection || choice.numberings.includes(selection.numbering)) return choice;
    return this.choice([
      ...this.withinHome(caller.user, verb, selection.group, selection.numbering),
      ...choice.list,
    ]);
  }

  /** The same for all users to whom the same routes apply. */
  classOf(user: string): string {
    return this.#settings.routes.map(({ users }) => Number(users?.includes(user) ?? true)).join('');
  }

  #table(user: string, verb: string): Table {
    let tables = this.#tables.get(user);
    if (!tables) this.#tables.set(user, (tables = new Map<string, Table>()));
    let table = tables.get(verb);
    if (table) return table;

    const applying = this.#routes.filter(({ index }) => {
      const { users, commands } = this.#settings.routes[index] ?? {};
      return (users?.includes(user) ?? true) && (commands?.includes(verb) ?? true);
    });
    const everyBackend = { index: Infinity, groups: undefined, choice: this.choice(this.backends) };
    const otherwise = applying.find(({ groups }) => groups?.matchesAll ?? true) ?? everyBackend;
    table = { byGroup: applying.filter(({ index }) => index < otherwise.index), otherwise };
    tables.set(verb, table);
    return table;
  }

  /** The same object each time for the same backends. */
  choice(list: readonly Backend[]): Choice {
    const key = list.map((backend) => this.backends.indexOf(backend)).join();
    let choice = this.#choices.get(key);
    if (!choice) this.#choices.set(key, (choice = new Choice(list)));
    return choice;
  }
}
