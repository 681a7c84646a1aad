import type { Settings } from '../config/settings.js';
import { MOST_USER_DAYS, type History, type HistoryQuery } from '../telemetry/history.js';
import { lastDates } from './calendar.js';
import { backendDay, userDay } from './columns.js';
import { sheetName, type Kind, type Row, type Rows, type SheetName } from './sheet.js';

const MOST_WARNINGS = 10;
/** Enough to hide the round trips to Redis, and few because a sheet of users can be large. */
const READ_AT_ONCE = 8;

/** All that is known of a sheet, and why that may not be all. */
export interface Tally {
  rows: Rows;
  warnings: string[];
  madeUp: boolean;
}

/** A name's rows by date. */
type Series = Map<string, Map<string, Row>>;

/** Lays the sheets of the last days out by backend and by user. */
export async function report(
  query: HistoryQuery,
  settings: Settings,
  read: (name: SheetName) => Promise<Tally>,
): Promise<History> {
  const { timezone } = settings;
  const dates = lastDates(query.days, Date.now(), timezone);
  const warnings = new Set<string>();
  let madeUp = false;
  // The newest first, so that its names come first.
  async function* sheets(kind: Kind): AsyncGenerator<[date: string, rows: Rows]> {
    for (const unread = dates.toReversed(); unread.length > 0;) {
      const batch = unread
        .splice(0, READ_AT_ONCE)
        .map(async (date) => ({ date, ...(await read(sheetName(date, kind))) }));
      for (const tally of await Promise.all(batch)) {
        for (const warning of tally.warnings) warnings.add(warning);
        madeUp ||= tally.madeUp;
        yield [tally.date, tally.rows];
      }
    }
  }
  const enter = (series: Series, name: string, date: string, row: Row): void =>
    void series.set(name, (series.get(name) ?? new Map<string, Row>()).set(date, row));

  const backends: Series = new Map(settings.backends.map(({ name }) => [name, new Map<string, Row>()]));
  for await (const [date, rows] of sheets('backends')) {
    for (const [name, row] of rows) enter(backends, name, date, row);
  }

  const users: Series = new Map();
  const leftOut = new Set<string>();
  const wanted = query.users;
  for await (const [date, rows] of wanted === 'none' ? [] : sheets('users')) {
    const entries = [...rows].filter(([name]) => typeof wanted === 'string' || name === wanted.only);
    for (const [name, row] of entries.sort(busiestFirst)) {
      if (users.has(name) || (users.size + 1) * dates.length <= MOST_USER_DAYS) enter(users, name, date, row);
      else leftOut.add(name);
    }
  }

  const layOut = <Day>(series: Series, dayOf: (date: string, row: Row | undefined) => Day) =>
    [...series].map(([name, rows]) => ({ name, days: dates.map((date) => dayOf(date, rows.get(date))) }));
  return {
    timezone,
    backends: layOut(backends, backendDay),
    users: layOut(users, userDay),
    usersLeftOut: leftOut.size,
    warnings: [...warnings].slice(0, MOST_WARNINGS),
    madeUp,
  };
}

function busiestFirst([, a]: [string, Row], [, b]: [string, Row]): number {
  return (b.counts[0] ?? 0) - (a.counts[0] ?? 0);
}
