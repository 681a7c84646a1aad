import { stringify } from 'yaml';
import { ConfigError } from '../../config/error.js';
import { parseSettings } from '../../config/load.js';
import { printable } from '../../protocol/text.js';
import type { Defaults, ForeignKeys } from './foreign-keys.js';

type Keys = Record<string, unknown>;

const MOST_BACKENDS = 100;
const UNREADABLE = '\ufffd';

/** A proxy.yaml in the making. It takes only what loads, and notes the rest. */
export class Draft {
  /** The source names no server, because its program takes them from the same variables as we do. */
  serversFromEnvironment = false;
  readonly #path: string;
  readonly #notes: string[] = [];
  readonly #backends: Keys[] = [];
  readonly #users: Keys[] = [];
  #settings: Keys = {};

  constructor(path: string) {
    this.#path = path;
  }

  get notes(): readonly string[] {
    return this.#notes;
  }

  get backendNames(): string[] {
    return this.#backends.map(({ name }) => String(name));
  }

  get yaml(): string {
    const users = this.#users.length > 0 ? this.#users : undefined;
    return yamlOf({ backends: this.#backends, users, ...this.#settings });
  }

  has(key: string): boolean {
    return key === 'users' ? this.#users.length > 0 : key in this.#settings;
  }

  note(text: string): void {
    this.#notes.push(printable(text, 1000));
  }

  noteLeft(label: string, keys: ForeignKeys, defaults: Defaults = {}): void {
    const changed = keys.changed(defaults);
    if (changed.length > 0) this.note(`${label}: ${changed.join(', ')}`);
  }

  /** The name for the next server. It goes by its host where its own name is missing or not readable. */
  nameFor(own: string | undefined, host: string): string {
    const unreadable = own?.includes(UNREADABLE);
    if (unreadable) this.note(`${host}: its name, which is not UTF-8`);
    const stem = printable(own && !unreadable ? own : host, 60).trim();
    let name = stem;
    for (let count = 2; this.backendNames.includes(name); count++) name = `${stem} ${count}`;
    return name;
  }

  /** A server is left out if its `essentials` do not load; an extra that does not is left out alone. */
  addBackend(name: string, essentials: Keys, extras: Keys): void {
    if (this.#backends.length === MOST_BACKENDS)
      return this.note(`server ${name}: over the first ${MOST_BACKENDS}`);
    let backend: Keys = { name, ...essentials };
    if (!this.#loads(`server ${name}`, { backends: [backend] })) return;
    for (const [key, value] of Object.entries(extras)) {
      const extended = { ...backend, [key]: value };
      if (value !== undefined && this.#loads(`a setting of ${name}`, { backends: [extended] }))
        backend = extended;
    }
    this.#backends.push(backend);
  }

  addUser(name: string | undefined, password: string | undefined): void {
    const user = { name, password };
    const namesakes = this.#users.filter((other) => other.name === name);
    if (this.#loads(`user ${name ?? 'without a name'}`, { users: [...namesakes, user] }))
      this.#users.push(user);
  }

  /** Sets `key`, or the key `inner` of that section. */
  set(key: string, value: unknown, inner?: string): void {
    if (value === undefined) return;
    const section = this.#settings[key];
    const merged = inner ? { ...(typeof section === 'object' ? section : {}), [inner]: value } : value;
    const settings = { ...this.#settings, [key]: merged };
    if (this.#loads('a setting', { users: this.#users.slice(0, 1), ...settings })) this.#settings = settings;
  }

  #loads(label: string, keys: Keys): boolean {
    try {
      const yaml = yamlOf({ backends: ['localhost'], ...keys });
      // Guessing the code page could change a password unseen.
      const unreadable = yaml.split('\n').find((line) => line.includes(UNREADABLE));
      if (unreadable)
        throw new ConfigError(`${/\w+/.exec(unreadable)?.[0]}: is not UTF-8; save the file as UTF-8`);
      parseSettings(yaml, { path: this.#path, env: {} });
      return true;
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      // Positions in a text that is never written would help nobody.
      const causes = error.message.replace(/^.*?:\d+:\d+: (?:\w+\[\d+\]\.)?/gm, '');
      this.note(`${label}: ${causes.replaceAll('\n', '; ')}`);
      return false;
    }
  }
}

function yamlOf(keys: Keys): string {
  // A "${" in a password must not be taken for a variable.
  const literal = (_key: unknown, value: unknown): unknown =>
    typeof value === 'string' ? value.replaceAll('${', () => '$${') : value;
  return stringify(keys, literal, { lineWidth: 0, aliasDuplicateObjects: false });
}
