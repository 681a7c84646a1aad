import type { BackendDay, History, UserDay } from '../../telemetry/history.js';
import * as say from '../wording.js';
import { renderSections, table, type Column, type Line } from './table.js';

/** The days that one line adds up. */
interface Period<Day> {
  name: string;
  days: Day[];
}

const BACKENDS: Column<Period<BackendDay>>[] = [
  ['BACKEND', 'left', ({ name }) => name],
  ['FETCHED', 'right', ({ days }) => say.bytes(sum(days, (day) => day.bytes))],
  ['HITS', 'right', ({ days }) => say.number(sum(days, (day) => day.hits))],
  ['MISSES', 'right', ({ days }) => say.number(sum(days, (day) => day.misses))],
  ['FILLS', 'right', ({ days }) => say.number(sum(days, (day) => day.fills))],
  ['DAMAGED', 'right', ({ days }) => say.number(sum(days, (day) => day.damaged))],
  ['SPEED', 'right', ({ days }) => usual(days, (day) => day.bytesPerSecond, say.rate)],
  ['WAIT', 'right', ({ days }) => usual(days, (day) => day.waitSeconds, milliseconds)],
  ['OUT OF SERVICE', 'right', ({ days }) => say.duration(1000 * sum(days, (day) => day.outOfServiceSeconds))],
];

const USERS: Column<Period<UserDay>>[] = [
  ['USER', 'left', ({ name }) => name],
  ['SENT', 'right', ({ days }) => say.bytes(sum(days, (day) => day.bytes))],
  ['ARTICLES', 'right', ({ days }) => say.number(sum(days, (day) => day.articles))],
];

/** Totals of the period for a terminal, or with `daily` a line for each day. */
export function formatHistory(
  { backends, users, timezone }: History,
  daily: boolean,
  coloured: boolean,
): string {
  function section<Day extends { date: string }>(all: Period<Day>[], columns: Column<Period<Day>>[]): Line[] {
    if (!daily) return table(all, columns);
    const singleDays = all.flatMap(({ name, days }) => days.map((day) => ({ name, days: [day] })));
    return table(singleDays, [['DATE', 'left', ({ days }) => days[0]?.date ?? ''], ...columns]);
  }
  const days = backends[0]?.days ?? [];
  const heading = [[`From ${days[0]?.date} to ${days.at(-1)?.date} (${timezone})`]];
  return renderSections([heading, section(backends, BACKENDS), section(users, USERS)], coloured);
}

function sum<Day>(days: Day[], figure: (day: Day) => number): number {
  return days.reduce((total, day) => total + figure(day), 0);
}

/** Each day weighs as much as it fetched. */
function usual(
  days: BackendDay[],
  figure: (day: BackendDay) => number | null,
  words: (value: number) => string,
): string {
  const timed = days.filter((day) => figure(day) !== null);
  const weight = sum(timed, (day) => day.bytes);
  return weight === 0 ? '–' : words(sum(timed, (day) => day.bytes * (figure(day) ?? 0)) / weight);
}

function milliseconds(seconds: number): string {
  return `${say.number(seconds * 1000)} ms`;
}
