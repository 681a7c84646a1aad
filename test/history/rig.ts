/** Each name's figures, added up over its days. */
export function totals(series: { name: string; days: object[] }[]) {
  const sums: Record<string, Record<string, number>> = {};
  for (const { name, days } of series) {
    const sum: Record<string, number> = (sums[name] = {});
    for (const [key, value] of days.flatMap(Object.entries)) {
      if (typeof value === 'number') sum[key] = (sum[key] ?? 0) + value;
    }
  }
  return sums;
}
