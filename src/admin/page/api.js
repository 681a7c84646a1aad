const TIMEOUT_MS = 25_000;
const KEY = 'nntp-proxy-token';

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const storedToken = {
  get: () => sessionStorage.getItem(KEY),
  set: (token) => sessionStorage.setItem(KEY, token),
  forget: () => sessionStorage.removeItem(KEY),
};

/** Paths are relative, so that the page also works under a prefix behind a reverse proxy. */
export async function call(path, { method = 'GET', token = storedToken.get() } = {}) {
  const response = await fetch(`api/${path}`, {
    method,
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  if (response.ok) return response.json();
  const body = await response.json().catch(() => ({}));
  throw new Refusal(response.status, body.error ?? `HTTP ${response.status}`);
}
