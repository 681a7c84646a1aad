import type { History } from '../../telemetry/history.js';
import type { SessionList, Status } from '../api-schema.js';

const TIMEOUT_MS = 25_000;
const KEY = 'nntp-proxy-token';

/** The proxy answered, with an error. */
export class Refusal extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

export function explain(error: unknown): string {
  return error instanceof Refusal ? error.message : 'The proxy does not answer.';
}

export const storedToken = {
  get: (): string | null => sessionStorage.getItem(KEY),
  set: (token: string): void => sessionStorage.setItem(KEY, token),
  forget: (): void => sessionStorage.removeItem(KEY),
};

export const api = {
  status: (token?: string): Promise<Status> => call('GET', 'status', token),
  sessions: (): Promise<SessionList> => call('GET', 'sessions'),
  history: (days: number): Promise<History> => call('GET', `history?days=${days}`),
  act: (method: 'POST' | 'DELETE', path: string): Promise<{ notes?: string[] }> => call(method, path),
};

/**
 * Paths are relative, so that the page also works under a prefix behind a reverse proxy. Answers are not
 * validated: the server that sent the page builds them from the same types.
 */
async function call<Body>(method: string, path: string, token = storedToken.get()): Promise<Body> {
  const response: Omit<Response, 'json'> & { json<Parsed>(): Promise<Parsed> } = await fetch(`api/${path}`, {
    method,
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  if (response.ok) return response.json();
  const body = await response.json<{ error?: string } | null>().catch(() => null);
  throw new Refusal(response.status, body?.error ?? `HTTP ${response.status}`);
}
