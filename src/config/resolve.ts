import { systemTimezone } from './calendar.js';
import type { Place } from './problems.js';
import { adminOf, backendsOf, checkPortsDiffer, listenersOf } from './resolve-endpoints.js';
import { anonymousOf, Names, routeOf, ruleOf, userOf } from './resolve-policy.js';
import type { Config } from './schema.js';
import { ANONYMOUS, type CacheSettings, type Limits, type Settings } from './settings.js';

/** Checks the settings against each other, reads the files that they name, and gives them their final form. */
export function resolveSettings(config: Config, root: Place, adminOff: boolean): Settings {
  const listen = listenersOf(config, root);
  const admin = adminOff ? undefined : adminOf(config.admin, root.at('admin'));
  checkPortsDiffer(listen, admin, root);

  const { require_tls: requireTls, ...addresses } = config.access;
  if (requireTls && !listen.some((_listener, index) => root.at('listen', index, 'tls').written)) {
    root.at('access', 'require_tls').report('nobody could log in: give a listener tls.cert and tls.key');
  }

  const backends = backendsOf(config, root);
  const users = config.users.map((keys, index) => userOf(keys, root.at('users', index)));
  const known = {
    backends: new Names('backend', backends, root.at('backends')),
    users: new Names('user', users, root.at('users'), [ANONYMOUS]),
  };
  const rules = config.rules.map((keys, index) => ruleOf(keys, index, root.at('rules', index), known));
  checkUnique('rule', rules, root.at('rules'));
  checkUnique('user', users, root.at('users'));
  checkUnique('backend', backends, root.at('backends'));

  const { connection_idle: connectionIdle, ...timeouts } = config.timeouts;
  const { redis } = config;
  const weighted = backends.some((_backend, index) => root.at('backends', index, 'weight').written);
  return {
    mode: config.mode,
    threads: config.threads,
    log: config.log,
    listen,
    admin,
    backends,
    balance: config.balance ?? (weighted ? 'least_loaded' : 'fastest'),
    hedge: config.hedge,
    verify: config.verify,
    schedule: config.schedule.map((keys, index) => {
      const rate = root.at('schedule', index, 'rate');
      if (!rate.written) rate.report('is required: a speed such as 10 MB/s, or unlimited');
      return { ...keys, days: [...new Set(keys.days.flat())].sort() };
    }),
    timezone: config.timezone ?? systemTimezone(),
    history: config.history,
    routes: config.routes.map((keys, index) => routeOf(keys, root.at('routes', index), known)),
    users,
    anonymous: config.anonymous && anonymousOf(config.anonymous, root.at('anonymous')),
    access: { ...addresses, requireTls },
    rules,
    limits: limitsOf(config.limits, root.at('limits')),
    timeouts: { ...timeouts, connectionIdle },
    health: config.health,
    cache: cacheOf(config.cache, root.at('cache')),
    greeting: config.greeting,
    motd: config.motd || undefined,
    stateDir: root.at('state_dir').absolute(config.state_dir),
    redis: redis && { ...redis, url: root.at('redis', 'url').required(redis.url, '') },
  };
}

function checkUnique(kind: string, items: { name: string }[], list: Place): void {
  const seen = new Set<string>();
  items.forEach(({ name }, index) => {
    if (name && seen.has(name)) list.at(index, 'name').report(`another ${kind} is called "${name}"`);
    seen.add(name);
  });
}

function limitsOf(keys: Config['limits'], place: Place): Limits {
  if (
    keys.session_buffers > keys.buffers &&
    place.at('session_buffers').written &&
    !place.at('buffers').broken
  ) {
    place.at('session_buffers').report('is more than limits.buffers');
  }
  return {
    rate: keys.rate,
    clients: keys.clients,
    clientsPerAddress: keys.clients_per_address,
    postSize: keys.post_size,
    queue: keys.queue,
    buffers: keys.buffers,
    sessionBuffers: Math.min(keys.session_buffers, keys.buffers),
    loginFailures: keys.login_failures,
    loginWindow: keys.login_window,
  };
}

function cacheOf(keys: Config['cache'], place: Place): CacheSettings {
  const disk = keys.disk && {
    path: place.at('disk', 'path').absolute(keys.disk.path),
    size: place.at('disk', 'size').required(keys.disk.size, 0),
  };
  return {
    memory: keys.memory,
    disk,
    maxAge: keys.max_age,
    missAge: keys.miss_age,
    listingAge: keys.listing_age,
  };
}
