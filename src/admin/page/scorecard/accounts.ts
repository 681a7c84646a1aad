import type { BackendDay, History } from '../../../telemetry/history.js';
import type { BackendReport } from '../../api-schema.js';
import { totalOf, type Totals } from '../../history-totals.js';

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

/** How many of the latest days count for an account: those before it was added say nothing about it. */
export function daysKnown({ days }: Account): number {
  const first = days.findIndex((day) => day.bytes + day.hits + day.misses + day.outOfServiceSeconds > 0);
  return first < 0 ? days.length : days.length - first;
}
