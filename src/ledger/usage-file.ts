import { mkdir, open, readFile, rename, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { z } from 'zod';
import { messageOf } from '../protocol/text.js';
import type { Log } from '../telemetry/log.js';
import { storedCount } from './count.js';

const VERSION = 1;
const SAVE_INTERVAL = 2000;

/** Bytes that one process counted up to the time `at`. Redis adds each `serial` of a `writer` once. */
const batch = z.object({
  writer: z.string(),
  serial: z.number(),
  at: z.number(),
  bytes: z.record(z.string(), z.number().nonnegative()),
});
export type Batch = z.infer<typeof batch>;

const usage = z.object({
  counts: z.record(z.string(), storedCount),
  /** Not yet confirmed by Redis, and not included in `counts`. */
  unsettled: z.array(batch),
  /** The last batch of each writer that `counts` includes. Only with Redis. */
  serials: z.record(z.string(), z.number()).optional(),
});
export type Usage = z.infer<typeof usage>;

const versioned = z.looseObject({ version: z.number().int().positive() });

/** `usage.json` in the state folder. No fault of the file stops the proxy, and none is passed over. */
export class UsageFile {
  readonly #path: string;
  readonly #log: Log;
  /** `foreign` is a file that may be good but that we cannot read, so it is never written over. */
  #found: { kind: 'usable' } | { kind: 'damaged' | 'foreign'; problem: string } = { kind: 'usable' };
  #saveProblem: string | undefined;
  #savedText: string | undefined;
  #saving: Promise<void> | undefined;
  #keeping: { current: () => Usage; timer: NodeJS.Timeout } | undefined;

  constructor(stateDir: string, log: Log) {
    this.#path = join(stateDir, 'usage.json');
    this.#log = log;
  }

  get problem(): string | undefined {
    return this.#saveProblem ?? (this.#found.kind === 'usable' ? undefined : this.#found.problem);
  }

  async load(): Promise<Usage> {
    try {
      const text = await readFile(this.#path, 'utf8');
      const file = versioned.safeParse(parseJson(text)).data;
      if (file && file.version > VERSION) {
        throw new Error(`it has format ${file.version}, and this release knows only ${VERSION}`);
      }
      const stored = usage.safeParse(file).data;
      if (stored) return stored;
      const keptAs = `${this.#path}.damaged-${new Date().toISOString().replaceAll(':', '')}`;
      await rename(this.#path, keptAs);
      this.#report(
        'damaged',
        `${this.#path} is damaged and was kept as ${keptAs}. Its byte counts are missing from quotas: ` +
          "restore the file, or enter them as each quota's `used`",
      );
    } catch (error) {
      if (!isAbsence(error)) {
        this.#report(
          'foreign',
          `${this.#path} cannot be used (${messageOf(error)}) and is left as it is. ` +
            'Its byte counts are missing from quotas, and new ones are not saved',
        );
      }
    }
    return { counts: {}, unsettled: [] };
  }

  /** Saves now, so that a fault shows at the start, and from then on whenever `current` has changed. */
  async keep(current: () => Usage): Promise<void> {
    this.#keeping = { current, timer: setInterval(() => void this.save(), SAVE_INTERVAL).unref() };
    await this.save();
  }

  async close(): Promise<void> {
    clearInterval(this.#keeping?.timer);
    await this.#saving;
    await this.save();
    this.#keeping = undefined;
  }

  #report(kind: 'damaged' | 'foreign', problem: string): void {
    this.#found = { kind, problem };
    this.#log.error(problem);
  }

  /** Joins the save in progress, if there is one. */
  save(): Promise<void> {
    return (this.#saving ??= this.#write().finally(() => (this.#saving = undefined)));
  }

  async #write(): Promise<void> {
    if (!this.#keeping || this.#found.kind === 'foreign') return;
    const text = `${JSON.stringify({ version: VERSION, ...this.#keeping.current() }, undefined, 2)}\n`;
    if (text === this.#savedText) return;
    try {
      await replaceFile(this.#path, text);
      this.#savedText = text;
      if (this.#saveProblem) this.#log.info('byte counts are being saved again');
      this.#saveProblem = undefined;
    } catch (error) {
      const problem = `byte counts cannot be saved in state_dir (${messageOf(error)}), so a restart would lose them`;
      if (!this.#saveProblem) this.#log.error(problem);
      this.#saveProblem = problem;
    }
  }
}

/** After a crash or a power cut the file holds either its old text or the new one. */
async function replaceFile(path: string, text: string): Promise<void> {
  await mkdir(dirname(path), { recursive: true });
  const draft = `${path}.${process.pid}.tmp`;
  const file = await open(draft, 'w', 0o600);
  try {
    await file.writeFile(text);
    await file.sync();
    await file.close();
    await rename(draft, path);
  } catch (error) {
    await file.close();
    await rm(draft, { force: true });
    throw error;
  }
  // This makes the rename itself durable, on the systems that can sync a folder.
  const folder = await open(dirname(path)).catch(() => undefined);
  await folder?.sync().catch(() => undefined);
  await folder?.close();
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text.replace(/^\uFEFF/, ''));
  } catch {
    return undefined;
  }
}

function isAbsence(error: unknown): boolean {
  return error instanceof Error && 'code' in error && (error.code === 'ENOENT' || error.code === 'ENOTDIR');
}
