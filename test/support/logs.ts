import { Changes } from './changes.js';

export type LogEntry = { level: string; msg: string } & Record<string, unknown>;

/** A string must equal the message; a pattern is tried on the whole JSON line. */
export type LogMatch = string | RegExp | ((entry: LogEntry) => boolean);

/** Collects what the proxy logs. */
export class LogCapture {
  readonly entries: LogEntry[] = [];
  readonly changes = new Changes();
  text = '';
  #rest = '';

  write(chunk: string) {
    this.text += chunk;
    const lines = (this.#rest + chunk).split('\n');
    this.#rest = lines.pop() ?? '';
    for (const line of lines) if (line.startsWith('{"level"')) this.entries.push(JSON.parse(line));
    this.changes.report();
  }

  find(match: LogMatch) {
    return this.entries.filter((entry) => {
      if (typeof match === 'function') return match(entry);
      return typeof match === 'string' ? entry.msg === match : match.test(JSON.stringify(entry));
    });
  }

  /** Resolves to the `count`th entry that matches, counting those already logged. */
  waitFor(match: LogMatch, count = 1) {
    return this.changes.until(
      () => this.find(match)[count - 1],
      () => `${count} of ${match} in the log, which ends with:\n${this.text.slice(-2000)}`,
    );
  }
}
