// Figures and states in words, for the status page and for `nntp-proxy status`. It runs in browsers too.
import type { Status, UsageReport } from './api-schema.js';
import { isInService, STATE_WORDING, type Tone } from './states.js';

export function verdict({ stopping, backends, warnings }: Status): { label: string; tone: Tone } {
  if (stopping) return { label: 'Shutting down', tone: 'off' };
  const out = backends.filter(({ state }) => !isInService(state)).length;
  if (out === backends.length) return { label: 'No backend in service', tone: 'bad' };
  if (out > 0) return { label: `${out} of ${backends.length} backends out of service`, tone: 'warn' };
  if (warnings.length > 0) return { label: 'Needs attention', tone: 'warn' };
  if (backends.every(({ state }) => state === 'starting')) return STATE_WORDING.starting;
  return { label: 'Healthy', tone: 'good' };
}

/** Decimal units, as providers count and as proxy.yaml reads them. */
export function bytes(amount: number): string {
  const units = ['B', 'kB', 'MB', 'GB', 'TB', 'PB'];
  let index = 0;
  for (; amount >= 999.5 && index < units.length - 1; index++) amount /= 1000;
  return `${index === 0 ? Math.round(amount) : Number(amount.toPrecision(3))} ${units[index]}`;
}

export function rate(bytesPerSecond: number): string {
  return `${bytes(bytesPerSecond)}/s`;
}

export function number(amount: number): string {
  return Math.round(amount).toLocaleString('en-US');
}

/** Rounded down, so that 100% means that nothing was missed. */
export function hitRate({ hits, misses }: { hits: number; misses: number }): string {
  return hits + misses === 0 ? '–' : `${Math.floor((1000 * hits) / (hits + misses)) / 10}%`;
}

export function duration(milliseconds: number): string {
  const seconds = Math.max(0, Math.floor(milliseconds / 1000));
  const minutes = Math.floor(seconds / 60);
  const hours = Math.floor(minutes / 60);
  if (hours >= 24) return `${Math.floor(hours / 24)}d ${hours % 24}h`;
  if (hours > 0) return `${hours}h ${minutes % 60}m`;
  return minutes > 0 ? `${minutes}m ${seconds % 60}s` : `${seconds}s`;
}

export function usage({ used, quota, period }: UsageReport): string {
  const when = { total: '', day: ' today', week: ' this week', month: ' this month' }[period];
  return `${bytes(used)}${quota === null ? '' : ` of ${bytes(quota)}`}${when}`;
}

export function sessionCount(user: { sessions: number; maxConnections: number | null }): string {
  return number(user.sessions) + (user.maxConnections === null ? '' : ` of ${number(user.maxConnections)}`);
}

export function openConnections({ connections }: Status['backends'][number]): number {
  return connections.opening + connections.busy + connections.idle + connections.closing;
}

/** How fast a counter grew between two readings; undefined without two of one run. */
export function perSecond(
  before: Status | undefined,
  now: Status,
  read: (status: Status) => number | undefined,
): number | undefined {
  if (before?.startedAt !== now.startedAt || now.time <= before.time) return undefined;
  const growth = (read(now) ?? 0) - (read(before) ?? 0);
  return (Math.max(0, growth) * 1000) / (now.time - before.time);
}
