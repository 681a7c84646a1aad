import { z } from 'zod';
import { ROUTED_VERBS } from '../protocol/command-table.js';
import { listenerKeys, readAddress, readHostName, readIpAddress } from './address.js';
import { readDate, readResetDay, readTimeOfDay, readTimezone, readWeekdays } from './calendar.js';
import * as type from './schema-types.js';
import {
  age,
  flag,
  integer,
  list,
  name,
  scalar,
  section,
  size,
  verbatim,
  wait,
  words,
} from './schema-types.js';
import * as secrets from './secrets.js';
import type { BackendSettings } from './settings.js';
import { booleanOf, expected, readPercent, readQuota, readRate, readRateLimit } from './units.js';

/** A key with a default, which is written as a user would write it. */
function key<T>(
  value: type.Value<T>,
  fallback: string | number | boolean,
  description: string,
): type.Value<T> {
  return value.prefault(String(fallback)).describe(description);
}

function optional<T>(value: type.Value<T>, description: string): z.ZodOptional<type.Value<T>> {
  return value.optional().describe(description);
}

const MANY = 1_000_000;
/** Leaves room for a reply code and the proxy's own words in a 512-byte line. */
const replyText = scalar((text) => secrets.readLine(text, 400));
const address = scalar(readAddress, { type: 'string' });
const networks = words(type.network);

const quotaKeys = {
  quota: optional(scalar(readQuota), 'Bytes allowed: a total such as 500 GB, or per /day, /week or /month.'),
  quota_reset_day: optional(
    scalar(readResetDay),
    'Day of the month (1 to 31) or weekday that starts a period.',
  ),
  quota_used: optional(size, 'What was already used when you entered this value.'),
};

const passwordKeys = {
  password: optional(
    verbatim((text) => text && secrets.readPassword(text)),
    'The password, exactly as typed.',
  ),
  password_file: optional(type.path, 'A file that holds the password.'),
};

const listener = section(
  {
    host: optional(address, 'Address to listen on. Default: 127.0.0.1.'),
    port: optional(integer(0, 65_535), 'Default: 8119. 0 takes any free port.'),
    tls: optional(
      section(
        {
          cert: optional(type.path, 'PEM certificate, followed by its chain.'),
          key: optional(type.path, 'PEM private key, not encrypted.'),
          starttls: key(flag, false, 'Start in plain text and offer STARTTLS.'),
        },
        { required: ['cert', 'key'] },
      ),
      'Serve TLS.',
    ),
    proxy_protocol: key(networks, '', 'Networks of load balancers that send a PROXY protocol header.'),
  },
  { short: listenerKeys },
);

const admin = section(
  {
    host: optional(address, 'Address to listen on. Default: 127.0.0.1.'),
    port: optional(integer(0, 65_535), 'Default: 9119. 0 takes any free port.'),
    token: optional(
      verbatim((text) => secrets.readToken(text.trim())),
      'Bearer token that actions need.',
    ),
  },
  { short: (text) => (booleanOf(text) !== undefined && text !== '0' ? {} : listenerKeys(text)) },
);

function readTls(text: string): BackendSettings['tls'] {
  if (/^starttls$/i.test(text)) return 'starttls';
  return (booleanOf(text) ?? expected('true, false or starttls')) ? 'implicit' : 'off';
}

const backend = section(
  {
    host: optional(address, 'Host name or address; also host:port or nntps://host.'),
    name: optional(name, 'Name in routes, logs and metrics. Default: the host.'),
    port: optional(integer(1, 65_535), 'Default: 119, or 563 with tls.'),
    tls: optional(scalar(readTls, type.offering([true, false, 'starttls'])), 'Default: true on port 563.'),
    tls_verify: key(flag, true, "Check the provider's certificate."),
    tls_ca: optional(type.path, 'Certificates to trust besides those of the system.'),
    tls_name: optional(scalar(readHostName), 'The name to expect in the certificate. Default: the host.'),
    socks5: optional(
      verbatim((text) => (text.trim() ? secrets.readSocksUrl(text.trim()) : undefined)),
      'Connect through socks5://[user:password@]host[:port].',
    ),
    socks5_file: optional(type.path, 'A file that holds the socks5 address.'),
    source_address: optional(scalar(readIpAddress), 'Local address to connect from.'),
    expires: optional(scalar(readDate), 'Last day of the account, such as 2027-03-01. Only warns.'),
    username: optional(
      verbatim((text) => text && secrets.readPassword(text)),
      'Login at the provider.',
    ),
    ...passwordKeys,
    max_connections: key(integer(1, 10_000), 10, 'Connections that the account allows.'),
    min_connections: key(integer(0, 10_000), 0, 'Connections kept open while idle.'),
    pipeline: key(integer(1, 64), 8, 'Commands in flight on one connection; 1 turns pipelining off.'),
    weight: key(integer(1, 1000), 1, 'Share of the load within its tier.'),
    tier: key(integer(0, 1000), 0, 'Asked only after lower tiers lack the article or are down.'),
    numbering: optional(
      name,
      'Backends with the same value have the same article numbers. Default: its name.',
    ),
    groups: key(type.wildmat, '*', 'Wildmat of the groups that it contributes.'),
    optional: optional(flag, 'While it is down: true answers without it at once, false always waits for it.'),
    fill_only: key(flag, false, 'Ask only for articles that another backend really lacks.'),
    compress: key(flag, false, 'Use COMPRESS DEFLATE toward the provider.'),
    mode_reader: key(flag, true, 'Send MODE READER on connecting; false for a feed port.'),
    ...quotaKeys,
  },
  { required: ['host'], short: (host) => ({ host }) },
);

const route = section(
  {
    backends: optional(words(name), 'The backends to use, in order.'),
    groups: optional(type.wildmat, 'Match these groups.'),
    commands: optional(words(type.choice(ROUTED_VERBS)), 'Match these commands.'),
    users: optional(words(name), 'Match these users; "anonymous" is everyone not logged in.'),
  },
  { required: ['backends'] },
);

/** False is no group at all. */
const groupRight = type.patterns((text) => booleanOf(text || 'no') ?? type.readWildmat(text));

const rightKeys = {
  read: key(groupRight, '*', 'Wildmat of the groups that may be read.'),
  post: optional(
    groupRight,
    'Wildmat of the groups to post in, or false. Default: "*"; false for anonymous.',
  ),
  ihave: key(flag, false, 'Allow IHAVE.'),
  max_connections: optional(integer(1, MANY), 'Sessions at a time.'),
  priority: key(type.choice(['high', 'normal', 'low']), 'normal', 'Who goes first when clients must wait.'),
  rate: optional(scalar(readRate), 'Speed of all sessions together, such as 10 MB/s.'),
  ...quotaKeys,
};

const addressKeys = {
  allow: key(networks, '', 'Only these addresses or networks; empty allows all.'),
  deny: key(networks, '', 'Never these addresses or networks.'),
};

const user = section(
  {
    name: optional(name, 'Login name.'),
    password_hash: optional(
      verbatim((text) => secrets.readPasswordHash(text.trim())),
      'What "nntp-proxy hash-password" prints.',
    ),
    ...passwordKeys,
    ...rightKeys,
    ...addressKeys,
  },
  { required: ['name'] },
);

const anonymous = section(
  { networks: optional(networks, 'Addresses or networks that need no login.'), ...rightKeys },
  { required: ['networks'] },
);

function bounds(value: type.Value<number>, description: string) {
  const ends = { min: optional(value, 'At least this.'), max: optional(value, 'At most this.') };
  return optional(section(ends), description);
}

/** Leaves room for the name in a line of 998 bytes (RFC 5322, 2.1.1). */
const headerValue = scalar((text) => secrets.readLine(text, 920));
const headerTest = z.union([z.boolean(), verbatim(type.readWildcard)]);

const rule = section({
  name: optional(name, 'Name in logs. Default: "rule N".'),
  match: key(
    section({
      headers: key(type.headers(headerTest), '', 'By header: a wildcard, or true or false for its presence.'),
      case_sensitive: key(flag, false, 'Whether case matters in the wildcards.'),
      groups: optional(type.wildmat, "Match the article's groups."),
      users: optional(words(name), 'Match these users; "anonymous" is everyone not logged in.'),
      size: bounds(size, "Match the article's size."),
      lines: bounds(integer(0, 2 ** 32), "Match the body's lines."),
      crossposts: bounds(integer(0, MANY), 'Match the number of groups.'),
      age: bounds(age, "Match the article's age."),
    }),
    '',
    'Conditions, all of which must hold.',
  ),
  reject: optional(replyText, 'Refuse the post with this message.'),
  hide: optional(flag, 'Leave the article out of overviews.'),
  add_headers: key(type.headers(headerValue), '', 'Headers to add to the post.'),
  set_headers: key(type.headers(headerValue), '', 'Headers to add or replace.'),
  remove_headers: key(words(type.headerName), '', 'Headers to remove.'),
  backend: optional(name, 'Send the post to this backend.'),
});

const log = section({
  level: key(
    type.choice(['trace', 'debug', 'info', 'warn', 'error', 'silent']),
    'info',
    'Least level logged.',
  ),
  format: key(type.choice(['auto', 'json', 'text']), 'auto', 'auto is text on a terminal, else JSON lines.'),
});

const period = section(
  {
    days: key(
      words(scalar(readWeekdays)),
      'mon-sun',
      'Weekdays on which it begins, such as mon-fri or sat,sun.',
    ),
    from: key(scalar(readTimeOfDay), '00:00', 'When it begins.'),
    to: key(scalar(readTimeOfDay), '24:00', 'When it ends; the next day, if not after "from".'),
    rate: optional(scalar(readRateLimit), 'Replaces limits.rate: a speed, or unlimited.'),
  },
  { required: ['rate'] },
);

const limits = section({
  rate: optional(scalar(readRateLimit), 'Speed from all providers together, such as 50 MB/s.'),
  clients: key(integer(1, MANY), 20_000, 'Sessions in total.'),
  clients_per_address: optional(integer(1, MANY), 'Sessions from one address.'),
  post_size: key(type.positiveSize, '16 MiB', 'Largest post.'),
  queue: key(integer(1, MANY), 10_000, 'Commands waiting for one backend.'),
  buffers: key(type.positiveSize, '256 MiB', 'Replies waiting for clients, in total.'),
  session_buffers: key(type.positiveSize, '16 MiB', 'Replies waiting for one client.'),
  login_failures: key(integer(1, MANY), 10, 'Failed logins from one address before it is throttled.'),
  login_window: key(wait, '10m', 'How long a failed login counts.'),
});

const timeouts = section({
  connect: key(wait, '10s', 'To connect and log in to a provider.'),
  queue: key(wait, '25s', 'For a command to get a connection.'),
  reply: key(wait, '20s', 'Silence from a provider that owes a reply.'),
  search: key(wait, '2m', 'The same, for commands that make the provider search.'),
  login: key(wait, '60s', 'For a client to log in.'),
  idle: key(wait, '30m', 'Silence from a client.'),
  write: key(wait, '60s', 'For a client to read its replies.'),
  connection_idle: key(wait, '5m', 'Before an unused connection to a provider is closed.'),
  shutdown: key(wait, '30s', 'For commands in flight at shutdown.'),
});

const health = section({
  interval: key(wait, '30s', 'Between probes.'),
  timeout: key(wait, '5s', 'For the reply to a probe.'),
  failures: key(integer(1, 1000), 3, 'Failures in a row that mark a backend down.'),
  patience: key(wait, '15m', 'How long a backend that is down is waited for.'),
});

const disk = section(
  { size: optional(size, 'Most bytes on disk.'), path: key(type.path, 'cache', 'Folder of the cache.') },
  { required: ['size'] },
);

const cache = section({
  memory: key(size, 0, 'Articles kept in memory.'),
  disk: optional(disk, 'Articles kept on disk.'),
  max_age: key(age, '24h', 'How long an article is kept.'),
  miss_age: key(age, '30s', "How long a backend's miss is remembered."),
  listing_age: key(age, '60s', 'How long a list of groups is kept.'),
});

const redis = section(
  {
    url: optional(
      verbatim((text) => secrets.readRedisUrl(text.trim())),
      'redis:// or rediss:// address.',
    ),
    prefix: key(
      verbatim((text) => secrets.readLine(text, 255)),
      'nntp-proxy:',
      'Start of every key.',
    ),
    lease: key(wait, '15s', "How long a dead instance's connection slots stay taken."),
  },
  { required: ['url'], short: (url) => ({ url }) },
);

function readVerify(text: string): 'auto' | boolean {
  return /^auto$/i.test(text) ? 'auto' : (booleanOf(text) ?? expected('auto, true or false'));
}

function readMotd(text: string): string {
  if (Buffer.byteLength(text) > 65_536) expected('at most 64 KiB of text');
  const lines = text.split(/\r?\n/);
  for (const line of lines) secrets.readLine(line.replaceAll('\t', ' '), 998);
  return lines.join('\n');
}

/** The one schema: of the file, and of the flags and variables that are laid over it. */
export const configSchema = section({
  backends: key(list(backend, 'backend'), '', 'The provider accounts.'),
  listen: key(list(listener, 'listener'), '', 'Where clients connect. Default: 127.0.0.1:8119.'),
  admin: key(admin, '', 'The status page, metrics and API; false turns them off.'),
  mode: key(type.choice(['multiplexed', 'dedicated']), 'multiplexed', 'Whether sessions share connections.'),
  threads: key(integer(0, 256), 1, 'Worker processes; 0 is one per core.'),
  balance: optional(
    type.choice(['fastest', 'least_loaded', 'round_robin']),
    'Choice within a tier. Default: fastest, or least_loaded where a weight is set.',
  ),
  hedge: key(
    scalar(readPercent),
    '5%',
    'The most extra traffic that second requests may cost; 0 turns them off.',
  ),
  verify: key(scalar(readVerify, type.offering(['auto', true, false])), 'auto', 'Check yEnc data.'),
  schedule: key(list(period, 'period'), '', 'Speed limits by weekday and hour. The first match wins.'),
  timezone: optional(scalar(readTimezone), "Of the schedule and the history. Default: the system's."),
  history: key(flag, true, 'Keep daily figures of backends and users.'),
  routes: key(list(route, 'route'), '', 'Which backends serve what. The first match wins.'),
  users: key(list(user, 'user'), '', 'Who may log in.'),
  anonymous: optional(anonymous, 'Access without a login.'),
  access: key(
    section({ ...addressKeys, require_tls: key(flag, false, 'Refuse logins until the session uses TLS.') }),
    '',
    'What holds for every client.',
  ),
  rules: key(list(rule, 'rule'), '', 'Rules for posts and overviews, in order.'),
  greeting: key(replyText, 'nntp-proxy ready', 'Text of the first line that a client sees.'),
  motd: optional(verbatim(readMotd), 'Text of LIST MOTD.'),
  log: key(log, '', 'Logging.'),
  limits: key(limits, '', 'Bounds on clients and memory.'),
  timeouts: key(timeouts, '', 'How long to wait.'),
  health: key(health, '', 'Probing of backends.'),
  cache: key(cache, '', 'Articles are cached only when memory or disk is set.'),
  state_dir: key(type.path, 'state', 'Folder for quota counts.'),
  redis: optional(redis, 'Share connection caps and quotas between instances.'),
});

export type Config = z.output<typeof configSchema>;
