// The only module that knows prom-client, whose successor has another name and needs a newer Node.
import { AggregatorRegistry, collectDefaultMetrics, Registry } from 'prom-client';
import { BUCKETS, type Histogram } from '../telemetry/counters.js';

const PREFIX = 'nntp_proxy_';

export type Labels = Record<string, string>;
export type Series<Value> = [labels: Labels, value: Value];

/** One metric at one moment, named without the prefix. */
export type Family = { name: string; help: string } & (
  { type: 'counter' | 'gauge'; series: Series<number>[] } | { type: 'histogram'; series: Series<Histogram>[] }
);

const processMetrics = new Registry();
collectDefaultMetrics({ register: processMetrics, prefix: PREFIX });
// These gauges are named like counters, which promtool refuses. Each is the sum of another metric.
for (const kind of ['handles', 'requests', 'resources']) {
  processMetrics.removeSingleMetric(`${PREFIX}nodejs_active_${kind}_total`);
}

/** The given metrics and the process's own, in the Prometheus text format. */
export async function renderMetrics(families: Family[]): Promise<{ type: string; body: string }> {
  // `aggregate` is prom-client's way in for values counted elsewhere: its Histogram takes only observations.
  const counted = AggregatorRegistry.aggregate([
    families.map((family) => {
      const name = PREFIX + family.name;
      const values =
        family.type === 'histogram'
          ? family.series.flatMap((series) => histogramValues(name, series))
          : family.series.map(([labels, value]) => ({ labels, value }));
      return { name, help: family.help, type: family.type, aggregator: 'first', values };
    }),
  ]);
  const parts = await Promise.all([counted.metrics(), processMetrics.metrics()]);
  return { type: processMetrics.contentType, body: parts.join('\n') };
}

function histogramValues(name: string, [labels, { counts, sum }]: Series<Histogram>): object[] {
  let total = 0;
  const buckets = counts.map((count, index) => ({
    metricName: `${name}_bucket`,
    labels: { ...labels, le: String(BUCKETS[index] ?? '+Inf') },
    value: (total += count),
  }));
  return [
    ...buckets,
    { metricName: `${name}_sum`, labels, value: sum },
    { metricName: `${name}_count`, labels, value: total },
  ];
}
