import { open, rename, rm, stat, type FileHandle } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';

const LOCK_POLL = 20;
/** A lock that stays for this many polls is taken to be that of a killed process. */
const LOCK_POLLS = 50;
const ATTEMPTS = 3;

/**
 * Replaces a file with what `compose` makes of it, while other processes may do the same. As in git, the draft
 * is the lock: it is created exclusively and renamed into place, so a crash leaves the old text or the new.
 */
export async function rewrite(path: string, compose: () => Promise<string>): Promise<void> {
  const lock = `${path}.lock`;
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const draft = await acquire(lock);
    try {
      await draft.writeFile(await compose());
      await draft.sync();
      // A writer that was only slow has lost its lock, and starts again from the other's text.
      if (await isStill(draft, lock)) return await rename(lock, path);
    } catch (error) {
      if (await isStill(draft, lock)) await rm(lock, { force: true });
      throw error;
    } finally {
      await draft.close();
    }
  }
  throw new Error(`another process keeps taking ${lock}`);
}

async function acquire(lock: string): Promise<FileHandle> {
  for (let polls = 1; ; polls++) {
    try {
      return await open(lock, 'wx', 0o600);
    } catch (error) {
      if (!hasCode(error, 'EEXIST') || polls > ATTEMPTS * LOCK_POLLS) throw error;
    }
    if (polls % LOCK_POLLS === 0) await rm(lock, { force: true });
    else await sleep(LOCK_POLL);
  }
}

async function isStill(draft: FileHandle, lock: string): Promise<boolean> {
  const [ours, there] = await Promise.all([draft.stat(), stat(lock).catch(() => undefined)]);
  return ours.ino === there?.ino;
}

export function hasCode(error: unknown, ...codes: string[]): boolean {
  return error instanceof Error && 'code' in error && codes.includes(String(error.code));
}
