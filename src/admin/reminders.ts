import { messageOf } from '../protocol/text.js';
import type { Log } from '../telemetry/log.js';
import type { Control } from './control.js';
import { renewalsDue } from './warnings.js';

const CHECK_MS = 5_000;
const REPEAT_MS = 86_400_000;

/** Logs each account that is about to run out: at once, and then daily. Returns the way to stop. */
export function startReminders(control: Pick<Control, 'settings' | 'observe'>, log: Log): () => void {
  /** By the monotonic clock, so that a change of the date neither repeats nor silences a reminder. */
  const loggedAt = new Map<string, number>();
  let timer: NodeJS.Timeout | undefined;
  let stopped = false;

  async function remind(): Promise<void> {
    const { settings } = control;
    const backends = settings.backends.some(({ quota }) => quota) ? (await control.observe()).backends : [];
    for (const [key, time] of loggedAt) if (performance.now() - time >= REPEAT_MS) loggedAt.delete(key);
    for (const { backend, setting, text } of renewalsDue(settings, backends, Date.now())) {
      const key = `${setting} ${backend}`;
      if (loggedAt.has(key)) continue;
      loggedAt.set(key, performance.now());
      log.warn({ backend, setting }, `backend ${text}`);
    }
  }

  function round(): void {
    void remind()
      .catch((error: unknown) => log.debug({ error: messageOf(error) }, 'quotas could not be read'))
      .then(() => (timer = stopped ? undefined : setTimeout(round, CHECK_MS).unref()));
  }

  round();
  return () => {
    stopped = true;
    clearTimeout(timer);
  };
}
