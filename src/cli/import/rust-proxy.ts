import { dirname, resolve } from 'node:path';
import { parse, TomlError } from 'smol-toml';
import { isLoopback } from '../../config/address.js';
import { ConfigError } from '../../config/error.js';
import type { Draft } from './draft.js';
import { ForeignKeys } from './foreign-keys.js';

export function importRustProxy(text: string, draft: Draft, path: string): void {
  const lists = new Map<string, ForeignKeys[]>([
    ['servers', []],
    ['client_auth.users', []],
  ]);
  const general = flattened(parseToml(text, path), lists);
  const beside = (file: string | undefined): string | undefined => file && resolve(dirname(path), file);

  for (const [index, server] of (lists.get('servers') ?? []).entries()) {
    const host = server.take('host');
    const label = server.take('name') ?? host ?? `number ${index + 1}`;
    const login = { username: server.take('username'), password: server.take('password') };
    draft.addBackend(
      label,
      { host, port: server.number('port'), tls: server.flag('use_tls') ?? false, ...login },
      {
        tls_verify: server.flag('tls_verify_cert') === false ? false : undefined,
        tls_ca: beside(server.take('tls_cert_path')),
        max_connections: server.number('max_connections'),
        tier: server.number('tier') || undefined,
        compress: server.flag('compress') || undefined,
      },
    );
    draft.noteLeft(label, server);
  }

  const single = general.take('client_auth.username');
  if (single) draft.addUser(single, general.take('client_auth.password'));
  for (const user of lists.get('client_auth.users') ?? []) {
    const name = user.take('username');
    draft.addUser(name, user.take('password'));
    draft.noteLeft(`user ${name}`, user);
  }

  importListener(general, draft);
  importTuning(general, draft);
  if (general.flag('cache.store_article_bodies', 'cache.store_articles', 'cache.cache_articles') === true) {
    const memory = general.take('cache.article_cache_capacity', 'cache.cache_capacity', 'cache.max_capacity');
    const age = general.take(
      'cache.article_cache_ttl_secs',
      'cache.cache_ttl',
      'cache.ttl_secs',
      'cache.ttl',
    );
    const size = general.take('cache.disk.capacity');
    draft.set('cache', memory ?? '64 MB', 'memory');
    draft.set('cache', seconds(age), 'max_age');
    // Its folder holds files of another format, so the new cache gets one of its own.
    draft.set('cache', size && { path: 'cache', size }, 'disk');
  }
  draft.noteLeft('other settings', general);
}

function importListener(general: ForeignKeys, draft: Draft): void {
  const host = general.take('proxy.host') ?? '0.0.0.0';
  const port = general.number('proxy.port') ?? 8119;
  const open = !isLoopback(host) && !draft.has('users');
  if (open) draft.note(`listening on ${host} with no login; add users or anonymous, then change listen`);
  draft.set('listen', [{ host: open ? '127.0.0.1' : host, port }]);
  if (general.flag('metrics.enabled') === true)
    draft.set('admin', general.take('metrics.listen') ?? '127.0.0.1:9101');
  draft.set('greeting', general.take('client_auth.greeting')?.replace(/^20[01] /, ''));
}

function importTuning(general: ForeignKeys, draft: Draft): void {
  const mode = general.take('routing.mode', 'routing.routing_mode', 'proxy.routing_mode');
  const balance = general.take('routing.backend_selection', 'routing.strategy', 'proxy.backend_selection');
  if (mode === 'stateful') draft.set('mode', 'dedicated');
  if (balance?.endsWith('round-robin')) {
    draft.set('balance', 'round_robin');
    draft.note('shares of the round robin in proportion to max_connections; set weight on each backend');
  }
  draft.set('threads', general.number('proxy.threads'));
  draft.set('health', seconds(general.take('health_check.interval')), 'interval');
  draft.set('health', seconds(general.take('health_check.timeout')), 'timeout');
  draft.set('health', general.number('health_check.unhealthy_threshold'), 'failures');
}

function seconds(count: string | undefined): string | undefined {
  return count && `${count}s`;
}

function parseToml(text: string, path: string): unknown {
  try {
    return parse(text);
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    // The rest of the message quotes nearby lines, which may hold a password.
    throw new ConfigError(`${path}:${error.line}:${error.column}: ${error.message.split('\n')[0]}`);
  }
}

/** Gives nested keys dotted names, and moves the tables of the arrays that `lists` names into it. */
function flattened(table: unknown, lists = new Map<string, ForeignKeys[]>()): ForeignKeys {
  const keys = new ForeignKeys();
  const walk = (value: unknown, name: string): void => {
    if (Array.isArray(value) && lists.has(name))
      lists.set(
        name,
        value.map((item) => flattened(item)),
      );
    else if (typeof value !== 'object' || value === null || value instanceof Date)
      keys.set(name, String(value));
    else for (const [key, child] of Object.entries(value)) walk(child, name ? `${name}.${key}` : key);
  };
  walk(table, '');
  return keys;
}
