import { statSync } from 'node:fs';
import { Worker } from 'node:worker_threads';
import { ConfigError } from './error.js';
import type { Answer } from './load-thread.js';
import { loadSettings, type Flags } from './load.js';
import type { Settings } from './settings.js';

/** Loading takes about 3 ms a kilobyte in one piece, so a larger file would hold up every client. */
const MOST_INLINE_BYTES = 16_384;

/** Like `loadSettings`, but a large file is read in a thread of its own, for a proxy that is serving. */
export async function loadAside(flags: Flags): Promise<Settings> {
  if (sizeOf(flags.config) <= MOST_INLINE_BYTES) return loadSettings({ flags });
  const answer = await new Promise<Answer>((resolve, reject) => {
    // The default reserves more address space than a "ulimit -v" may leave.
    const resourceLimits = { codeRangeSizeMb: 16 };
    new Worker(new URL('./load-thread.js', import.meta.url), { resourceLimits })
      .once('message', resolve)
      .once('error', reject)
      .postMessage(flags);
  });
  if ('refusal' in answer) throw new ConfigError(answer.refusal);
  return answer.settings;
}

function sizeOf(path: string | undefined): number {
  try {
    return path === undefined ? 0 : statSync(path).size;
  } catch {
    // Loading names the cause.
    return 0;
  }
}
