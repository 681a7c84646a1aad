import { closeSync, openSync, readFileSync } from 'node:fs';
import { devNull } from 'node:os';

export const RAISE_LIMIT = 'raise it with ulimit -n or LimitNOFILE';

let limit: number | undefined;

/** How many files and sockets this process may have open; Infinity where the system does not say. */
export function descriptorLimit(): number {
  return (limit ??= readLimit());
}

function readLimit(): number {
  try {
    return Number(
      /^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'latin1'))?.[1] ?? Infinity,
    );
  } catch {
    // Without /proc only the diagnostic report has it, which takes longer.
    const report = JSON.stringify(process.report.getReport());
    return Number(/"open_files":\{"soft":(\d+)/.exec(report)?.[1] ?? Infinity);
  }
}

/** Words for the log if `error` came from a lack of descriptors here, and so is no fault of the other side. */
export function descriptorShortage(error: unknown): string | undefined {
  if (error instanceof AggregateError) return error.errors.map(descriptorShortage).find(Boolean);
  if (!(error instanceof Error && 'code' in error)) return undefined;
  if (error.code === 'EMFILE') return `this process is at its limit on open files (EMFILE); ${RAISE_LIMIT}`;
  if (error.code === 'ENFILE')
    return 'this machine is at its limit on open files (ENFILE); raise fs.file-max';
  // A resolver that cannot open its files or its socket may report the name as unknown.
  return 'syscall' in error && error.syscall === 'getaddrinfo' ? shortageNow() : undefined;
}

function shortageNow(): string | undefined {
  try {
    closeSync(openSync(devNull, 'r'));
    return undefined;
  } catch (error) {
    return descriptorShortage(error);
  }
}
