import { listenerKeys, readAddress } from './address.js';
import { ConfigError } from './error.js';
import { nearest } from './nearest.js';
import type { Problems } from './problems.js';
import { childOf, type Tree } from './tree.js';
import { booleanOf } from './units.js';

/** Values as they were typed on the command line. */
export interface Flags {
  config?: string;
  host?: string;
  port?: string;
  adminHost?: string;
  adminPort?: string;
  mode?: string;
  perCommandRouting?: boolean;
  threads?: string;
  logLevel?: string;
}

/** The key of a backend for each NNTP_SERVER_<N>_ variable. */
export const SERVER_VARIABLES = new Map([
  ['HOST', 'host'],
  ['PORT', 'port'],
  ['NAME', 'name'],
  ['USERNAME', 'username'],
  ['PASSWORD', 'password'],
  ['PASSWORD_FILE', 'password_file'],
  ['MAX_CONNECTIONS', 'max_connections'],
  ['USE_TLS', 'tls'],
  ['TLS_VERIFY_CERT', 'tls_verify'],
  ['TLS_CERT_PATH', 'tls_ca'],
  ['TIER', 'tier'],
]);

type Keys = Map<string, Tree>;

interface Sources {
  flags: Flags;
  env: NodeJS.ProcessEnv;
  cwd: string;
  /** Text of the file, which may use any variable for its own ends. */
  text: string;
}

/** Lays the environment and the flags over the file's values, each keeping its name for error messages. */
export function applyOverrides(root: Tree, sources: Sources, problems: Problems): void {
  if (root.value instanceof Map) new Overrides(root.value, sources, problems).apply();
}

export function isAdminOff(admin: Tree | undefined): boolean {
  return typeof admin?.value === 'string' && admin.value !== '0' && booleanOf(admin.value.trim()) === false;
}

class Overrides {
  readonly #top: Keys;
  readonly #sources: Sources;
  readonly #problems: Problems;

  constructor(top: Keys, sources: Sources, problems: Problems) {
    this.#top = top;
    this.#sources = sources;
    this.#problems = problems;
  }

  apply(): void {
    const { flags } = this.#sources;
    this.#servers();
    this.#user();
    this.#listener();
    this.#admin();
    this.#set('mode', this.#mode());
    this.#set('threads', this.#flag('--threads', flags.threads) ?? this.#variable('NNTP_PROXY_THREADS'));
    this.#set('state_dir', this.#variable('NNTP_PROXY_STATE_DIR'));
    const level = this.#flag('--log-level', flags.logLevel) ?? this.#variable('NNTP_PROXY_LOG_LEVEL');
    this.#setIn('log', 'level', level);
    this.#setIn('log', 'format', this.#variable('NNTP_PROXY_LOG_FORMAT'));
    const url = this.#variable('NNTP_PROXY_REDIS_URL');
    if (this.#top.get('redis')?.value instanceof Map) this.#setIn('redis', 'url', url);
    else this.#set('redis', url);
  }

  #flag(label: string, value: string | undefined): Tree | undefined {
    return value === undefined ? undefined : { origin: { label, base: this.#sources.cwd }, value };
  }

  #variable(name: string): Tree | undefined {
    const value = this.#sources.env[name];
    // Kubernetes sets NNTP_PROXY_PORT=tcp://... in every pod beside a service called nntp-proxy.
    const serviceLink = name.endsWith('_PORT') && value?.startsWith('tcp://');
    return value && !serviceLink ? this.#flag(name, value) : undefined;
  }

  #set(key: string, value: Tree | undefined): void {
    if (value) this.#top.set(key, value);
  }

  #setIn(section: string, key: string, value: Tree | undefined): void {
    if (value) keysOf(this.#section(section, value))?.set(key, value);
  }

  #section(key: string, cause: Tree): Tree {
    const section = this.#top.get(key) ?? { origin: cause.origin, value: '' };
    this.#top.set(key, section);
    return section;
  }

  #items(key: string, cause: Tree): Tree[] {
    const list = this.#section(key, cause);
    if (Array.isArray(list.value)) return list.value;
    const items = list.value === '' && !list.fault ? [] : [list];
    this.#top.set(key, { origin: list.origin, value: items });
    return items;
  }

  #mode(): Tree | undefined {
    const { flags } = this.#sources;
    const variable = this.#variable('NNTP_PROXY_PER_COMMAND_ROUTING');
    const on = variable && booleanOf(textOf(variable));
    if (variable && on === undefined) this.#problems.add(variable.origin, 'expected true or false');
    const levels = [
      [this.#flag('--mode', flags.mode), flags.perCommandRouting ? this.#flag('-r', '') : undefined],
      [this.#variable('NNTP_PROXY_MODE'), on ? variable : undefined],
    ];
    for (const [mode, perCommand] of levels) {
      if (mode && perCommand && /^dedicated$/i.test(textOf(mode))) {
        this.#problems.add(perCommand.origin, `means multiplexed, but ${mode.origin.label} says dedicated`);
      }
      const chosen = mode ?? (perCommand && { ...perCommand, value: 'multiplexed' });
      if (chosen) return chosen;
    }
    return undefined;
  }

  #listener(): void {
    const { flags } = this.#sources;
    const layers = [
      { host: this.#variable('NNTP_PROXY_HOST'), port: this.#variable('NNTP_PROXY_PORT') },
      { host: this.#flag('--host', flags.host), port: this.#flag('--port', flags.port) },
    ];
    for (const { host, port } of layers) {
      const cause = host ?? port;
      if (!cause) continue;
      const listeners = this.#items('listen', cause);
      moveListener((listeners[0] ??= { origin: cause.origin, value: '' }), host, port);
    }
  }

  #admin(): void {
    const { flags } = this.#sources;
    const layers = [
      { host: this.#variable('NNTP_PROXY_ADMIN_HOST'), port: this.#variable('NNTP_PROXY_ADMIN_PORT') },
      {
        host: this.#flag('--admin-host', flags.adminHost),
        port: this.#flag('--admin-port', flags.adminPort),
      },
    ];
    const written = this.#top.get('admin');
    // An image that sets a host for everyone must not reopen what the file has turned off.
    if (isAdminOff(written) && !layers.some(({ port }) => port)) return;
    if (written && textOf(written) !== '0' && booleanOf(textOf(written)) !== undefined) written.value = '';
    const token = this.#variable('NNTP_PROXY_ADMIN_TOKEN');
    for (const { host, port } of layers) {
      const cause = host ?? port ?? token;
      if (cause) moveListener(this.#section('admin', cause), host, port);
    }
    this.#setIn('admin', 'token', token);
  }

  #user(): void {
    const name = this.#variable('NNTP_PROXY_USERNAME');
    const password = this.#variable('NNTP_PROXY_PASSWORD');
    if (!name || !password) {
      if (name) this.#problems.add(name.origin, 'needs NNTP_PROXY_PASSWORD as well');
      if (password) this.#problems.add(password.origin, 'needs NNTP_PROXY_USERNAME as well');
      return;
    }
    const users = this.#items('users', name);
    // A user of the same name keeps the rights and limits that the file gives.
    const same = users.find((user) => textOf(childOf(user, 'name')) === textOf(name));
    const keys = (same && keysOf(same)) ?? new Map([['name', name]]);
    if (!same) users.push({ origin: name.origin, value: keys });
    keys.delete('password_hash');
    keys.delete('password_file');
    keys.set('password', password);
  }

  #servers(): void {
    const { env, text } = this.#sources;
    const servers = new Map<string, Keys>();
    for (const name of Object.keys(env)) {
      const [, number, suffix] = /^NNTP_SERVER_(\d+)_(\w+)$/.exec(name) ?? [];
      const value = this.#variable(name);
      if (!number || !suffix || !value) continue;
      const prefix = `NNTP_SERVER_${number}_`;
      const key = SERVER_VARIABLES.get(suffix);
      const meant = nearest(suffix, SERVER_VARIABLES.keys());
      const host = env[`${prefix}HOST`];
      if (key && host) servers.set(number, (servers.get(number) ?? new Map<string, Tree>()).set(key, value));
      // An empty host is how a Compose file leaves a provider out.
      else if (host === '' || text.includes(`\${${name}`)) continue;
      else if (key) this.#problems.add(value.origin, `needs ${prefix}HOST as well`);
      else if (meant?.close)
        this.#problems.add(value.origin, `unknown; did you mean ${prefix}${meant.word}?`);
    }
    const backends = [...servers]
      .sort(([a], [b]) => Number(a) - Number(b))
      .map(([number, value]) => ({
        origin: { label: `NNTP_SERVER_${number}_*`, base: this.#sources.cwd },
        value,
      }));
    if (backends[0]) this.#set('backends', { origin: backends[0].origin, value: backends });
  }
}

function textOf(tree: Tree | undefined): string {
  return typeof tree?.value === 'string' ? tree.value.trim() : '';
}

/** Undefined for a value that is no section, which the schema will report. */
function keysOf(section: Tree): Keys | undefined {
  if (section.value === '') section.value = new Map();
  return section.value instanceof Map ? section.value : undefined;
}

/** Changes the host or the port alone, also where they were written together as `host:port`. */
function moveListener(listener: Tree, host: Tree | undefined, port: Tree | undefined): void {
  const { origin } = listener;
  if (textOf(listener)) {
    const written = Object.entries(listenerKeys(textOf(listener)));
    listener.value = new Map(written.map(([key, value]) => [key, { origin, value }]));
  }
  const keys = keysOf(listener);
  if (!keys) return;
  splitPort(keys);
  if (host) splitPort(keys.set('host', host));
  if (port) keys.set('port', port);
}

function splitPort(keys: Keys): void {
  const host = keys.get('host');
  try {
    const { port } = readAddress(textOf(host));
    if (!host || port === undefined) return;
    keys.set('host', { ...host, value: textOf(host).replace(/:\d+\/?$/, '') });
    keys.set('port', { origin: host.origin, value: String(port) });
  } catch (error) {
    // The schema reports a bad address.
    if (!(error instanceof ConfigError)) throw error;
  }
}
