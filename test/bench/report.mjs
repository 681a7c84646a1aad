import os from 'node:os';
import { median } from './measure.mjs';

export const number = (value) => value.toLocaleString('en-US', { maximumSignificantDigits: 3 });
export const times = (ratio) => `${ratio.toFixed(2)}x`;
export const megabytes = (bytes) => `${number(bytes / 1e6)} MB`;

export const atMost = (must, aim, show = times) => target((a, b) => a <= b, 'or less', must, aim, show);
export const atLeast = (must, aim, show = times) => target((a, b) => a >= b, 'or more', must, aim, show);

function target(reaches, words, must, aim, show) {
  return {
    show,
    must: `${show(must)} ${words}`,
    aim: aim === undefined ? '' : show(aim),
    verdict(value) {
      if (aim !== undefined && reaches(value, aim)) return 'aim met';
      return reaches(value, must) ? 'met' : '**short**';
    },
  };
}

function table(head, rows) {
  return [head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

export function hardware() {
  const cores = `${os.availableParallelism()} cores of ${os.cpus()[0].model}`;
  const memory = `${Math.round(os.totalmem() / 2 ** 30)} GiB`;
  return `${cores}, ${memory}, ${os.type()} ${os.release()}, Node ${process.versions.node}`;
}

/** A result is { measure, figures, value, target }; the target is optional. */
export function resultTable(results) {
  return table(
    ['Measure', 'Medians', 'Result', 'Must reach', 'Aim', 'Verdict'],
    results.map(({ measure, figures, value, target }) => [
      measure,
      figures,
      (target?.show ?? times)(value),
      target?.must ?? '',
      target?.aim ?? '',
      target?.verdict(value) ?? '',
    ]),
  );
}

/** Shows whether the harness was the limit: it was not where a direct run is faster and its CPU has room. */
export function runTable(rows) {
  const lines = rows.flatMap(({ name, runs: byPeer }) =>
    [...byPeer].map(([peer, runs]) => {
      const rates = (key) => runs.map((run) => run[key] / run.seconds);
      const share = (key) => `${Math.round(100 * median(rates(key)))}%`;
      const replies = rates('replies');
      const spread =
        runs.length > 1 ? ` (${number(Math.min(...replies))} to ${number(Math.max(...replies))})` : '';
      const relay = runs[0].resident > 0 ? share('cpu') : '';
      const throughput = number(median(rates('bytes')) / 1e6);
      return [
        name,
        peer,
        number(median(replies)) + spread,
        throughput,
        relay,
        share('loadCpu'),
        share('providerCpu'),
      ];
    }),
  );
  return table(
    ['Row', 'Through', 'Replies a second', 'MB/s', 'Relay CPU', 'Load CPU', 'Provider CPU'],
    lines,
  );
}
