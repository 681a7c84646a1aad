import type { BackendDay, History } from '../../../telemetry/history.js';
import type { BackendReport } from '../../api-schema.js';

export type Totals = Omit<BackendDay, 'date'>;

/** One backend over the period shown. */
export interface Account {
  name: string;
  days: BackendDay[];
  totals: Totals;
  /** Undefined for one that has been removed or renamed. */
  backend: BackendReport | undefined;
  /** Asked only for what the others lack. */
  backup: boolean;
}

export function accountsOf(history: Pick<History, 'backends'>, backends: BackendReport[]): Account[] {
  const firstTier = Math.min(...backends.filter(({ fillOnly }) => !fillOnly).map(({ tier }) => tier));
  return history.backends.map(({ name, days }) => {
    const backend = backends.find((one) => one.name === name);
    const backup = backend !== undefined && (backend.fillOnly || backend.tier > firstTier);
    return { name, days, totals: totalOf(days), backend, backup };
  });
}

export function sum<Item>(items: Item[], read: (item: Item) => number): number {
  return items.reduce((total, item) => total + read(item), 0);
}

/** Speed and wait are weighted by traffic, so that a day with three articles counts for little. */
export function totalOf(days: BackendDay[]): Totals {
  const timed = sum(days, (day) => (day.bytesPerSecond ? day.bytes : 0));
  const seconds = sum(days, (day) => (day.bytesPerSecond ? day.bytes / day.bytesPerSecond : 0));
  // Articles fetched by number are timed, but are not hits.
  const waits = (day: BackendDay): number => (day.waitSeconds === null ? 0 : Math.max(1, day.hits));
  const waited = sum(days, (day) => waits(day) * (day.waitSeconds ?? 0));
  return {
    bytes: sum(days, (day) => day.bytes),
    hits: sum(days, (day) => day.hits),
    misses: sum(days, (day) => day.misses),
    fills: sum(days, (day) => day.fills),
    damaged: sum(days, (day) => day.damaged),
    bytesPerSecond: seconds > 0 ? timed / seconds : null,
    waitSeconds: sum(days, waits) > 0 ? waited / sum(days, waits) : null,
    outOfServiceSeconds: sum(days, (day) => day.outOfServiceSeconds),
  };
}

/** How many of the latest days count for an account: those before it was added say nothing about it. */
export function daysKnown({ days }: Account): number {
  const first = days.findIndex((day) => day.bytes + day.hits + day.misses + day.outOfServiceSeconds > 0);
  return first < 0 ? days.length : days.length - first;
}
