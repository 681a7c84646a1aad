const DAY = 86_400_000;

const formats = new Map<string, Intl.DateTimeFormat>();

/** The date, as YYYY-MM-DD, that a clock in `timezone` shows at `time`. */
export function dateAt(time: number, timezone: string): string {
  let format = formats.get(timezone);
  if (!format) {
    const digits = { year: 'numeric', month: '2-digit', day: '2-digit' } as const;
    formats.set(timezone, (format = new Intl.DateTimeFormat('en-US', { timeZone: timezone, ...digits })));
  }
  const parts = new Map(format.formatToParts(time).map(({ type, value }) => [type, value]));
  return `${parts.get('year')}-${parts.get('month')}-${parts.get('day')}`;
}

/** Oldest first and today last. They are counted back in UTC, where every day has 24 hours. */
export function lastDates(count: number, now: number, timezone: string): string[] {
  const today = Date.parse(dateAt(now, timezone));
  return Array.from({ length: count }, (_, index) =>
    new Date(today - (count - 1 - index) * DAY).toISOString().slice(0, 10),
  );
}
