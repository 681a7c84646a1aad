import { expiryWarning, quotaWarning } from '../config/renewal.js';
import type { Settings } from '../config/settings.js';
import type { BackendSnapshot } from '../telemetry/snapshot.js';
import type { Control, Observation } from './control.js';
import { counted } from './wording.js';

const SLIPS_SHOWN = 10;

interface Renewal {
  backend: string;
  setting: 'expires' | 'quota';
  /** It follows the backend's name in a sentence. */
  text: string;
}

/** Accounts that are about to run out, of time or of bytes. */
export function renewalsDue(settings: Settings, backends: BackendSnapshot[], now: number): Renewal[] {
  const due = (backend: string, setting: Renewal['setting'], text: string | undefined): Renewal[] =>
    text === undefined ? [] : [{ backend, setting, text }];
  return [
    ...settings.backends.flatMap(({ name, expires }) =>
      due(name, 'expires', expiryWarning(expires, now, settings.timezone)),
    ),
    // A quota that is used up is a state of the backend, which is reported as such.
    ...backends
      .filter(({ state }) => state !== 'out_of_quota')
      .flatMap(({ name, usage }) => due(name, 'quota', quotaWarning(usage.used, usage.quota))),
  ];
}

/** Conditions that hold now and need an operator. Details can quote names, addresses and paths. */
export function warningsOf({ settings, reloads }: Control, seen: Observation, detailed: boolean): string[] {
  const warning = (summary: string, detail: string | undefined): string[] =>
    detail === undefined ? [] : [detailed ? `${summary}: ${detail}` : summary];
  const unshown = settings.warnings.length - (detailed ? SLIPS_SHOWN : 0);
  const writtenOff = seen.backends.filter((backend) => backend.writtenOff);
  return [
    ...warning('The last reload was refused, so the settings before it still apply', reloads.lastError),
    ...warning('Usage counts or shared limits need attention', seen.ledgerProblem),
    ...(seen.cache.disk.state === 'failed' ? ['The disk cache failed and is turned off'] : []),
    ...settings.warnings.slice(0, detailed ? SLIPS_SHOWN : 0).map((text) => `Check the settings: ${text}`),
    ...(unshown > 0
      ? [
          `"nntp-proxy check" lists ${counted(unshown, detailed ? 'more warning' : 'warning')} about the settings`,
        ]
      : []),
    ...writtenOff.map(
      ({ name }) =>
        `Backend ${name} is no longer waited for: until it is back, an article that the others lack counts as missing`,
    ),
    ...renewalsDue(settings, seen.backends, Date.now()).map(
      ({ backend, text }) => `Backend ${backend} ${text}`,
    ),
  ];
}
