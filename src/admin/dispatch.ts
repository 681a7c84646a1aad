import type { IncomingMessage } from 'node:http';
import type { Log } from '../telemetry/log.js';
import { refusal, type Answer } from './answer.js';
import type { Control } from './control.js';
import { clearanceOf, isCrossSite } from './guard.js';
import { ROUTES, type Route } from './routes.js';

const WARNING_INTERVAL_MS = 60_000;

/** Finds a request's route and runs it if the caller may. `listener` is the address that is bound. */
export function createDispatcher(
  control: Control,
  listener: string,
  log: Log,
): (request: IncomingMessage) => Promise<Answer> {
  let warnedAt = -Infinity;

  return async ({ method, url = '', headers, socket }) => {
    const [, path = '', query] = /^([^?]*)\??(.*)$/s.exec(url) ?? [];
    const candidates = ROUTES.filter((route) => route.path.test(path));
    const route = candidates.find((candidate) => candidate.method === (method === 'HEAD' ? 'GET' : method));

    // A link from another site may open the page: that site can neither read it nor frame it.
    const followsLink = path === '/' && headers['sec-fetch-dest'] === 'document';
    if (isCrossSite(headers) && !followsLink) return refusal(403, 'Requests from other sites are refused.');
    if (candidates.length === 0) return refusal(404, 'There is nothing at this path.');
    if (!route) {
      const allowed = candidates.map((candidate) => candidate.method).join(', ');
      return refusal(405, `This path takes ${allowed}.`, { Allow: allowed });
    }

    const token = control.settings.admin?.token;
    const clearance = clearanceOf(headers, listener, token);
    const address = socket.remoteAddress;
    if (clearance === 'wrong_token') {
      // A scraper with a stale token would otherwise push every other problem off the status page.
      if (performance.now() - warnedAt >= WARNING_INTERVAL_MS) {
        warnedAt = performance.now();
        log.warn({ address }, 'admin request with a wrong token');
      }
      return challenge('The token is not admin.token.');
    }
    if (route.needs === 'token' ? clearance !== 'token' : route.needs === 'local' && clearance === 'public') {
      return token
        ? challenge('This needs admin.token, sent as "Authorization: Bearer TOKEN".')
        : refusal(403, 'This needs a token, and none is set. Set admin.token and reload with SIGHUP.');
    }

    const name = nameIn(path, route);
    if (name === undefined) return refusal(400, 'The path has a bad percent escape.');
    return route.run({ control, clearance, name, query: new URLSearchParams(query), log, address });
  };
}

function challenge(error: string): Answer {
  return refusal(401, error, { 'WWW-Authenticate': 'Bearer realm="nntp-proxy"' });
}

function nameIn(path: string, route: Route): string | undefined {
  try {
    return decodeURIComponent(route.path.exec(path)?.[1] ?? '');
  } catch {
    return undefined;
  }
}
