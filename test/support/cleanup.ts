import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, onTestFinished } from 'vitest';

const atEndOfFile: (() => unknown)[] = [];

afterAll(async () => {
  for (const undo of atEndOfFile.splice(0).reverse()) await undo();
});

/** Runs `undo` when the current test ends or, from `beforeAll`, when the file does. The last goes first. */
export function cleanUp(undo: () => unknown) {
  try {
    onTestFinished(async () => void (await undo()));
  } catch {
    // No test is running.
    atEndOfFile.push(undo);
  }
}

export function tempDir() {
  const dir = mkdtempSync(join(tmpdir(), 'nntp-proxy-'));
  cleanUp(() => rmSync(dir, { recursive: true, force: true, maxRetries: 3 }));
  return dir;
}
