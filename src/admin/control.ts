import type { Settings } from '../config/settings.js';
import type { LoggedProblem, SessionSnapshot, Snapshot } from '../telemetry/snapshot.js';

/** What the admin side can see of and do to a running instance, of one process or of several. */
export interface Control {
  readonly settings: Settings;
  readonly version: string;
  /** Milliseconds since the epoch. */
  readonly startedAt: number;
  readonly stopping: boolean;
  readonly reloads: { ok: number; failed: number; lastError: string | undefined };
  /** Workers are already added up. */
  observe(): Promise<Observation>;
  /** At most `limit` of them. */
  sessions(limit: number): Promise<SessionSnapshot[]>;
  reload(): Promise<ReloadResult>;
  /** These two resolve to false when there is no such backend or session. */
  setBackendEnabled(name: string, enabled: boolean): Promise<boolean>;
  endSession(id: string): Promise<boolean>;
}

export interface Observation extends Snapshot {
  problems: LoggedProblem[];
  /** Empty when the instance is one process. */
  workers: { id: number; residentBytes: number; cpuSeconds: number; sessions: number }[];
  workerRestarts: number;
}

/** `notes` names changed settings that could not take effect. */
export type ReloadResult = { ok: true; notes: string[] } | { ok: false; error: string };
