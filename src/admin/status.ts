import { Counters } from '../telemetry/counters.js';
import type { SessionSnapshot, Usage } from '../telemetry/snapshot.js';
import type { SessionList, Status, UsageReport } from './api-schema.js';
import type { Control, Observation } from './control.js';
import type { Clearance } from './guard.js';

const ZERO = new Counters();

/** Free text can quote names, addresses and paths, so `public` callers get none of it. */
export function statusOf(control: Control, seen: Observation, clearance: Clearance): Status {
  const { counters, cache } = seen;
  const detailed = clearance !== 'public';
  const warning = (summary: string, detail: string | undefined): string[] =>
    detail === undefined ? [] : [detailed ? `${summary}: ${detail}` : summary];

  return {
    version: control.version,
    mode: control.settings.mode,
    startedAt: control.startedAt,
    time: Date.now(),
    stopping: control.stopping,
    clearance,
    tokenSet: Boolean(control.settings.admin?.token),
    sessions: seen.sessions,
    commands: sum(counters.commands.values(), ({ results }) => sum(Object.values(results), Number)),
    traffic: trafficOf(seen),
    backends: seen.backends.map((backend) => {
      const { bytesReceived, bytesSent, hits, misses, fills, retries } =
        counters.backends.get(backend.name) ?? ZERO.backend('');
      return {
        ...backend,
        reason: detailed ? (backend.reason ?? null) : null,
        usage: reported(backend.usage),
        ...{ bytesReceived, bytesSent, hits, misses, fills, retries },
      };
    }),
    cache: {
      hits: counters.cache.memoryHits + counters.cache.diskHits,
      misses: counters.cache.misses,
      memoryBytes: cache.memoryBytes,
      diskBytes: cache.disk.bytes,
      disk: cache.disk.state,
    },
    workers: seen.workers,
    reloads: { ok: control.reloads.ok, failed: control.reloads.failed },
    warnings: [
      ...warning(
        'The last reload was refused, so the settings before it still apply',
        control.reloads.lastError,
      ),
      ...warning('Usage counts or shared limits need attention', seen.ledgerProblem),
      ...(cache.disk.state === 'failed' ? ['The disk cache failed and is turned off'] : []),
    ],
    users: detailed
      ? seen.users.map((user) => ({
          ...user,
          ...(counters.users.get(user.name) ?? ZERO.user('')),
          maxConnections: user.maxConnections ?? null,
          usage: reported(user.usage),
        }))
      : null,
    problems: detailed ? seen.problems : null,
  };
}

/** Bytes since the start, those of removed users and backends included, so that no total ever falls. */
export function trafficOf({ counters: { users, backends } }: Observation): Status['traffic'] {
  return {
    toClients: sum(users.values(), (user) => user.bytesSent),
    fromClients: sum(users.values(), (user) => user.bytesReceived),
    toProviders: sum(backends.values(), (backend) => backend.bytesSent),
    fromProviders: sum(backends.values(), (backend) => backend.bytesReceived),
  };
}

type NamedUsage = UsageReport & { name: string };

export function usageOf(seen: Observation): { backends: NamedUsage[]; users: NamedUsage[] } {
  const named = ({ name, usage }: { name: string; usage: Usage }): NamedUsage => ({
    name,
    ...reported(usage),
  });
  return { backends: seen.backends.map(named), users: seen.users.map(named) };
}

export function sessionsOf(sessions: SessionSnapshot[], limit: number): SessionList {
  return {
    sessions: sessions
      .slice(0, limit)
      .map((session) => ({ ...session, user: session.user ?? null, group: session.group ?? null })),
    truncated: sessions.length > limit,
  };
}

function reported({ used, quota, period }: Usage): UsageReport {
  return { used, quota: quota ?? null, period };
}

function sum<Item>(items: Iterable<Item>, read: (item: Item) => number): number {
  let total = 0;
  for (const item of items) total += read(item);
  return total;
}
