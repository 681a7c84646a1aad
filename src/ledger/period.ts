import type { Quota } from '../config/settings.js';

const DAY = 86_400_000;

/** Clocks that differ by less than this agree, and one that moves by less was not set. */
export const CLOCK_STEP = 10_000;

/** Milliseconds since the epoch; `end` is the next period's `start`. */
export interface Period {
  start: number;
  end: number;
}

/** No period starts before the epoch, which is where a machine that has lost its clock finds itself. */
export function periodAt(now: number, quota: Quota | undefined): Period {
  const { start, end } = calendarPeriod(Math.max(0, now), quota);
  return { start: Math.max(0, start), end };
}

function calendarPeriod(now: number, quota: Quota | undefined): Period {
  if (quota === undefined || quota.period === 'total') return { start: 0, end: Infinity };
  const today = now - (now % DAY);
  if (quota.period === 'day') return { start: today, end: today + DAY };

  const date = new Date(now);
  if (quota.period === 'week') {
    const start = today - ((date.getUTCDay() - quota.resetDay + 7) % 7) * DAY;
    return { start, end: start + 7 * DAY };
  }

  const year = date.getUTCFullYear();
  const reset = (month: number): number =>
    Math.min(Date.UTC(year, month, quota.resetDay), Date.UTC(year, month + 1, 0));
  const month = date.getUTCMonth() - (now < reset(date.getUTCMonth()) ? 1 : 0);
  return { start: reset(month), end: reset(month + 1) };
}
