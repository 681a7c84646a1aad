import { setTimeout as sleep } from 'node:timers/promises';
import type { Flags } from '../../config/load.js';
import { sessionListSchema, statusSchema } from '../api-schema.js';
import { locateAdmin } from './locate.js';
import { formatReport } from './report.js';
import { request } from './request.js';

/** Speeds are the growth of the counters over this time. */
const SAMPLE_MS = 1000;
const SESSIONS_SHOWN = 20;

/** The body of `nntp-proxy status`. */
export async function printStatus(flags: Flags, asJson: boolean): Promise<void> {
  const admin = locateAdmin(flags);
  const before = await request(admin, '/api/status', statusSchema);
  if (asJson) {
    process.stdout.write(`${JSON.stringify(before, null, 2)}\n`);
    return;
  }
  await sleep(SAMPLE_MS);
  const status = await request(admin, '/api/status', statusSchema);
  const list =
    status.users && (await request(admin, `/api/sessions?limit=${SESSIONS_SHOWN}`, sessionListSchema));
  const coloured = process.stdout.isTTY && process.stdout.hasColors();
  process.stdout.write(formatReport({ before, status, sessions: list?.sessions ?? [] }, coloured));
}
