import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { BackendDay, History } from '../telemetry/history.js';
import { backendCounts, userCounts } from './columns.js';
import { encode, MADE_UP, sheetName, type Row, type Rows, type SheetName } from './sheet.js';

/** Writes made-up days into a `state_dir` that has no history yet. A proxy started there adds to them. */
export async function seedHistory(
  stateDir: string,
  { backends, users }: Pick<History, 'backends' | 'users'>,
): Promise<void> {
  const sheets = new Map<SheetName, Rows>();
  const enter = (sheet: SheetName, name: string, row: Row): void =>
    void sheets.set(sheet, (sheets.get(sheet) ?? new Map<string, Row>()).set(name, row));
  for (const { name, days } of backends) {
    for (const day of days) enter(sheetName(day.date, 'backends'), name, rowOf(day));
  }
  for (const { name, days } of users) {
    for (const { date, bytes, articles } of days) {
      enter(sheetName(date, 'users'), name, {
        counts: userCounts({ bytesSent: bytes, articles }),
        outages: [],
      });
    }
  }

  const folder = join(stateDir, 'history');
  await mkdir(folder, { recursive: true });
  for (const [name, rows] of sheets) {
    await writeFile(join(folder, `${name}.json`), encode({ id: MADE_UP, revision: 1, rows }), { flag: 'wx' });
  }
}

function rowOf(day: BackendDay): Row {
  const waits = day.waitSeconds === null ? 0 : Math.max(1, day.hits);
  const bytes = day.bytesPerSecond ? Math.max(1, day.bytes) : 0;
  const timed = {
    waits,
    waitSeconds: waits * (day.waitSeconds ?? 0),
    bytes,
    transferSeconds: bytes / (day.bytesPerSecond || 1),
  };
  const start = Date.parse(day.date) / 1000;
  return {
    counts: backendCounts({ ...day, bytesReceived: day.bytes, timed }),
    outages: day.outOfServiceSeconds > 0 ? [[start, start + day.outOfServiceSeconds]] : [],
  };
}
