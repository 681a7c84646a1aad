// What a row's counts mean. They are stored in this order, so a new column goes at the end.
import type { BackendCounters, UserCounters } from '../telemetry/counters.js';
import type { BackendDay, UserDay } from '../telemetry/history.js';
import type { Row } from './sheet.js';
import { secondsIn } from './spans.js';

type BackendFigures = Pick<
  BackendCounters,
  'bytesReceived' | 'hits' | 'misses' | 'fills' | 'damaged' | 'timed'
>;

export function backendCounts({
  bytesReceived,
  hits,
  misses,
  fills,
  damaged,
  timed,
}: BackendFigures): number[] {
  const { waits, waitSeconds, bytes, transferSeconds } = timed;
  return [bytesReceived, hits, misses, fills, damaged, waits, waitSeconds, bytes, transferSeconds];
}

export function backendDay(date: string, row: Row | undefined): BackendDay {
  const [bytes = 0, hits = 0, misses = 0, fills = 0, damaged = 0, ...timed] = row?.counts ?? [];
  const [waits = 0, waitSeconds = 0, timedBytes = 0, transferSeconds = 0] = timed;
  return {
    date,
    bytes,
    hits,
    misses,
    fills,
    damaged,
    bytesPerSecond: transferSeconds > 0 ? Math.round(timedBytes / transferSeconds) : null,
    waitSeconds: waits > 0 ? Number((waitSeconds / waits).toFixed(6)) : null,
    outOfServiceSeconds: secondsIn(row?.outages ?? []),
  };
}

export function userCounts({ bytesSent, articles }: Pick<UserCounters, 'bytesSent' | 'articles'>): number[] {
  return [bytesSent, articles];
}

export function userDay(date: string, row: Row | undefined): UserDay {
  const [bytes = 0, articles = 0] = row?.counts ?? [];
  return { date, bytes, articles };
}
