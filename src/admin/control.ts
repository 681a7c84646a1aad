import type { Settings } from '../config/settings.js';
import type { History, HistoryQuery } from '../telemetry/history.js';
import type { Instance, Observation } from '../telemetry/instance.js';

export type { Observation };

/** What the admin side can see of and do to a running instance, of one process or of several. */
export interface Control extends Pick<
  Instance,
  'observe' | 'sessions' | 'setBackendEnabled' | 'endSession' | 'overrideSpeed'
> {
  readonly settings: Settings;
  readonly version: string;
  /** Milliseconds since the epoch. */
  readonly startedAt: number;
  readonly stopping: boolean;
  readonly reloads: { ok: number; failed: number; lastError: string | undefined };
  history(query: HistoryQuery): Promise<History>;
  reload(): Promise<ReloadResult>;
}

/** `notes` names changed settings that could not take effect. */
export type ReloadResult = { ok: true; notes: string[] } | { ok: false; error: string };
