import { Counters, type BackendCounters, type UserCounters } from '../telemetry/counters.js';
import type { BackendSnapshot, Usage } from '../telemetry/snapshot.js';
import type { Control, Observation } from './control.js';
import type { Family, Labels, Series } from './exposition.js';
import { BACKEND_STATES, isInService } from './page/wording.js';
import { trafficOf } from './status.js';

/** Every metric of the instance; docs/metrics.md lists them. */
export function familiesOf(control: Control, seen: Observation, options: { withUsers: boolean }): Family[] {
  return [
    ...instanceFamilies(control, seen),
    ...clientFamilies(seen),
    ...backendFamilies(seen),
    ...memoryFamilies(seen),
    ...(options.withUsers ? userFamilies(seen) : []),
  ];
}

const NO_CONNECTS = { ok: 0, full: 0, login: 0, quota: 0, address: 0, certificate: 0, down: 0 };

type Values = Series<number>[] | number;

const scalar =
  (type: 'counter' | 'gauge') =>
  (name: string, help: string, values: Values): Family => ({
    name,
    help,
    type,
    series: typeof values === 'number' ? [[{}, values]] : values,
  });
const counter = scalar('counter');
const gauge = scalar('gauge');

/** One series for each key of `values`, under `label`. */
function by(label: string, values: Record<string, number>, labels: Labels = {}): Series<number>[] {
  return Object.entries(values).map(([key, value]) => [{ ...labels, [label]: key }, value]);
}

function oneHot(states: readonly string[], current: string, labels: Labels = {}): Series<number>[] {
  return states.map((state) => [{ ...labels, state }, Number(state === current)]);
}

function quotaFamilies(owner: 'backend' | 'user', holders: { name: string; usage: Usage }[]): Family[] {
  const series = (read: (usage: Usage) => number | undefined): Series<number>[] =>
    holders.flatMap(({ name, usage }) => {
      const value = read(usage);
      return value === undefined ? [] : [[{ [owner]: name, period: usage.period }, value]];
    });
  const used = series((usage) => usage.used);
  const quotas = series((usage) => usage.quota);
  return [
    gauge(`${owner}_quota_used_bytes`, 'Bytes counted in the current period, across restarts.', used),
    gauge(`${owner}_quota_bytes`, 'The quota, where one is set.', quotas),
  ];
}

function instanceFamilies({ version, settings, reloads }: Control, seen: Observation): Family[] {
  const perWorker = (field: 'residentBytes' | 'cpuSeconds' | 'sessions'): Series<number>[] =>
    seen.workers.map((worker) => [{ worker: String(worker.id) }, worker[field]]);
  const build = { version, node: process.versions.node, mode: settings.mode };
  return [
    gauge('build_info', 'Always 1; the labels say what is running.', [[build, 1]]),
    counter(
      'reloads_total',
      'Reloads of the settings.',
      by('result', { ok: reloads.ok, failed: reloads.failed }),
    ),
    gauge(
      'last_reload_successful',
      '0 while the latest reload was refused.',
      Number(reloads.lastError === undefined),
    ),
    gauge(
      'ledger_healthy',
      '0 while counts cannot be saved or Redis is away.',
      Number(seen.ledgerProblem === undefined),
    ),
    counter('worker_restarts_total', 'Workers replaced after a crash.', seen.workerRestarts),
    gauge('worker_resident_memory_bytes', 'Resident memory of each worker.', perWorker('residentBytes')),
    counter('worker_cpu_seconds_total', 'CPU time of each worker.', perWorker('cpuSeconds')),
    gauge('worker_sessions', 'Open sessions of each worker.', perWorker('sessions')),
  ];
}

function clientFamilies(seen: Observation): Family[] {
  const { counters } = seen;
  const commands = [...counters.commands];
  const traffic = trafficOf(seen);
  return [
    gauge('sessions', 'Open client sessions, logged in or not.', seen.sessions),
    counter('sessions_accepted_total', 'Clients greeted.', counters.sessionsAccepted),
    counter(
      'sessions_refused_total',
      'Clients turned away before the greeting.',
      by('reason', counters.sessionsRefused),
    ),
    counter('sessions_closed_total', 'Sessions ended.', by('reason', counters.sessionsClosed)),
    counter('logins_total', 'Login attempts by clients.', by('result', counters.logins)),
    counter('client_sent_bytes_total', 'Bytes sent to clients.', traffic.toClients),
    counter('client_received_bytes_total', 'Bytes received from clients.', traffic.fromClients),
    counter(
      'commands_total',
      'Commands from clients.',
      commands.flatMap(([command, { results }]) => by('result', results, { command })),
    ),
    {
      name: 'command_duration_seconds',
      help: "From a command's start until its reply is ready.",
      type: 'histogram',
      series: commands.map(([command, { seconds }]) => [{ command }, seconds]),
    },
  ];
}

function backendFamilies({ backends, counters }: Observation): Family[] {
  // Only backends that are configured now, and those from zero, so that `increase` sees their first event.
  const zero = new Counters().backend('');
  const all = backends.map((backend) => ({
    ...backend,
    counts: counters.backends.get(backend.name) ?? zero,
  }));
  type Backend = BackendSnapshot & { counts: BackendCounters };
  const each = <Value>(read: (backend: Backend) => Value): Series<Value>[] =>
    all.map((backend) => [{ backend: backend.name }, read(backend)]);
  const split = (label: string, read: (backend: Backend) => Record<string, number>): Series<number>[] =>
    all.flatMap((backend) => by(label, read(backend), { backend: backend.name }));
  const info = all.map(({ name, tier, optional }): Series<number> => [
    { backend: name, tier: String(tier), optional: String(optional) },
    1,
  ]);
  const states = all.flatMap(({ name, state }) => oneHot(BACKEND_STATES, state, { backend: name }));

  return [
    gauge('backend_info', 'Always 1; the labels are settings of the backend.', info),
    gauge(
      'backend_up',
      '1 while commands are sent to the backend.',
      each((b) => Number(isInService(b.state))),
    ),
    gauge('backend_state', '1 for the state that the backend is in, 0 for the others.', states),
    gauge(
      'backend_connections',
      'Connections to the provider.',
      split('state', (b) => b.connections),
    ),
    gauge(
      'backend_max_connections',
      "The account's connection cap.",
      each((b) => b.maxConnections),
    ),
    gauge(
      'backend_queued_commands',
      'Commands waiting for a connection.',
      each((b) => b.queued),
    ),
    gauge(
      'backend_in_flight_commands',
      'Commands sent and not yet answered.',
      each((b) => b.inFlight),
    ),
    counter(
      'backend_connects_total',
      'Attempts to connect and log in.',
      split('result', (b) => ({ ...NO_CONNECTS, ...b.counts.connects })),
    ),
    counter(
      'backend_commands_total',
      'Commands sent to the provider.',
      each((b) => b.counts.commands),
    ),
    counter(
      'backend_received_bytes_total',
      'Bytes received from the provider.',
      each((b) => b.counts.bytesReceived),
    ),
    counter(
      'backend_sent_bytes_total',
      'Bytes sent to the provider.',
      each((b) => b.counts.bytesSent),
    ),
    counter(
      'backend_articles_total',
      'Message-ids that the provider had or lacked.',
      split('result', (b) => ({ hit: b.counts.hits, miss: b.counts.misses })),
    ),
    counter(
      'backend_fills_total',
      'Hits that another backend had missed.',
      each((b) => b.counts.fills),
    ),
    counter(
      'backend_retries_total',
      'Commands sent again after a connection failed.',
      each((b) => b.counts.retries),
    ),
    counter(
      'backend_overflows_total',
      'Commands given up for a full queue or a long wait.',
      each((b) => b.counts.overflows),
    ),
    {
      name: 'backend_queue_wait_seconds',
      help: 'How long commands waited for a connection.',
      type: 'histogram',
      series: each((b) => b.counts.queueSeconds),
    },
    {
      name: 'backend_reply_duration_seconds',
      help: 'How long the provider took to answer.',
      type: 'histogram',
      series: each((b) => b.counts.replySeconds),
    },
    ...quotaFamilies('backend', backends),
  ];
}

function memoryFamilies({ buffers, cache, counters }: Observation): Family[] {
  const { memoryHits, diskHits, misses, shared, missesSkipped, listingHits } = counters.cache;
  return [
    gauge(
      'buffered_bytes',
      'Bytes held on their way to or from clients.',
      by('kind', { replies: buffers.replies, posts: buffers.posts }),
    ),
    gauge(
      'buffer_slab_bytes',
      'Memory of the pooled read buffers.',
      by('state', { used: buffers.slabsUsed, spare: buffers.slabsSpare }),
    ),
    counter(
      'cache_hits_total',
      'Articles served from the cache.',
      by('tier', { memory: memoryHits, disk: diskHits }),
    ),
    counter('cache_misses_total', 'Articles looked for in the cache in vain.', misses),
    counter('cache_shared_fetches_total', 'Requests that joined a fetch in flight.', shared),
    counter(
      'cache_remembered_misses_total',
      'Backends not asked because they lacked the article before.',
      missesSkipped,
    ),
    counter('cache_listing_hits_total', 'Group listings served from the cache.', listingHits),
    gauge(
      'cache_size_bytes',
      'Bytes of articles in the cache.',
      by('tier', { memory: cache.memoryBytes, disk: cache.disk.bytes }),
    ),
    gauge('cache_memory_entries', 'Articles in the memory tier.', cache.memoryEntries),
    gauge(
      'cache_disk_state',
      '1 for the state that the disk tier is in, 0 for the others.',
      oneHot(['on', 'off', 'failed'], cache.disk.state),
    ),
  ];
}

function userFamilies({ users, counters }: Observation): Family[] {
  const counted = (field: keyof UserCounters): Series<number>[] =>
    users.map(({ name }) => [{ user: name }, counters.users.get(name)?.[field] ?? 0]);
  const limits = users.flatMap(({ name, maxConnections }): Series<number>[] =>
    maxConnections === undefined ? [] : [[{ user: name }, maxConnections]],
  );
  return [
    gauge(
      'user_sessions',
      'Open sessions of the user.',
      users.map(({ name, sessions }) => [{ user: name }, sessions]),
    ),
    gauge('user_max_connections', "The user's limit on sessions, where one is set.", limits),
    counter('user_sent_bytes_total', 'Bytes sent to the user.', counted('bytesSent')),
    counter('user_received_bytes_total', 'Bytes received from the user.', counted('bytesReceived')),
    counter('user_commands_total', 'Commands from the user.', counted('commands')),
    counter('user_posts_total', 'Articles posted by the user.', counted('posts')),
    ...quotaFamilies('user', users),
  ];
}
