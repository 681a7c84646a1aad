import { request, type IncomingHttpHeaders } from 'node:http';
import { text } from 'node:stream/consumers';

export const TOKEN = 'a token for tests';
export const WITH_TOKEN = { authorization: `Bearer ${TOKEN}` };

export interface HttpReply {
  status: number;
  headers: IncomingHttpHeaders;
  text: string;
  readonly json: ReturnType<typeof JSON.parse>;
}

/** `line` is a path, or a method and a path. Unlike `fetch`, this can set Host and Sec-Fetch-Site. */
export function ask(port: number, line: string, headers: Record<string, string> = {}, body?: string) {
  const [path, method = 'GET'] = line.split(' ').reverse();
  return new Promise<HttpReply>((resolve, reject) => {
    request({ host: '127.0.0.1', port, method, path, headers, agent: false }, (response) => {
      text(response).then((received) => {
        resolve({
          status: response.statusCode,
          headers: response.headers,
          text: received,
          get json() {
            return JSON.parse(received);
          },
        });
      }, reject);
    })
      .on('error', reject)
      .end(body);
  });
}

/** The samples of a scrape, by their name and labels as written, without the prefix. */
export function samplesOf(exposition: string) {
  const lines = exposition.matchAll(/^nntp_proxy_(.*) (\S+)$/gm);
  return Object.fromEntries([...lines].map(([, series, value]) => [series, Number(value)]));
}

export function metricNames(exposition: string) {
  return [...exposition.matchAll(/^# TYPE (\S+)/gm)].map(([, name]) => name);
}
