// Short ways to spell out a metric.
import type { Usage } from '../telemetry/snapshot.js';
import type { Family, Labels, Series } from './exposition.js';

type Values = Series<number>[] | number;

const scalar =
  (type: 'counter' | 'gauge') =>
  (name: string, help: string, values: Values): Family => ({
    name,
    help,
    type,
    series: typeof values === 'number' ? [[{}, values]] : values,
  });
export const counter = scalar('counter');
export const gauge = scalar('gauge');

/** No series while the value is unknown, rather than a 0 that would count as one. */
export function ifKnown<Value>(labels: Labels, value: Value | undefined): Series<Value>[] {
  return value === undefined ? [] : [[labels, value]];
}

/** One series for each key of `values`, under `label`. */
export function by(label: string, values: Record<string, number>, labels: Labels = {}): Series<number>[] {
  return Object.entries(values).map(([key, value]) => [{ ...labels, [label]: key }, value]);
}

export function oneHot(states: readonly string[], current: string, labels: Labels = {}): Series<number>[] {
  return states.map((state) => [{ ...labels, state }, Number(state === current)]);
}

export function quotaFamilies(
  owner: 'backend' | 'user',
  holders: { name: string; usage: Usage }[],
): Family[] {
  const series = (field: 'used' | 'quota'): Series<number>[] =>
    holders.flatMap(({ name, usage }) => ifKnown({ [owner]: name, period: usage.period }, usage[field]));
  return [
    gauge(
      `${owner}_quota_used_bytes`,
      'Bytes counted in the current period, across restarts.',
      series('used'),
    ),
    gauge(`${owner}_quota_bytes`, 'The quota, where one is set.', series('quota')),
  ];
}
