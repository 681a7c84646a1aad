import type { IncomingMessage } from 'node:http';
import { isIPv6 } from 'node:net';
import { z } from 'zod';
import { ConfigError } from '../../config/error.js';
import type { AdminSettings } from '../../config/settings.js';
import { http } from '../../host/http.js';
import { messageOf, printable } from '../../protocol/text.js';

const TIMEOUT_MS = 10_000;
const MAX_BYTES = 64 * 1024 * 1024;

const refusalSchema = z.object({ error: z.string() });

/** GETs one path of the JSON API. Every failure is a ConfigError that says what to check. */
export async function request<Body>(
  admin: AdminSettings,
  path: string,
  schema: z.ZodType<Body>,
): Promise<Body> {
  const where = `${isIPv6(admin.host) ? `[${admin.host}]` : admin.host}:${admin.port}`;
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  const { status, text } = await download(admin, path, signal).catch((error: unknown) => {
    const cause = signal.aborted ? `no reply within ${TIMEOUT_MS / 1000} s` : messageOf(error);
    throw new ConfigError(
      `No status from ${where}: ${cause}.\n` +
        'Is the proxy running? Name its file with --config, or its address with --admin-host and --admin-port.',
    );
  });

  const body = parsed(text);
  const answer = schema.safeParse(body);
  if (status === 200 && answer.success) return answer.data;
  const refusal = refusalSchema.safeParse(body).data;
  if (!refusal)
    throw new ConfigError(`What answers at ${where} is not this version of nntp-proxy (HTTP ${status}).`);
  const hint = status === 401 ? '\nSet NNTP_PROXY_ADMIN_TOKEN to the token that the proxy runs with.' : '';
  throw new ConfigError(`The proxy at ${where} refused: ${printable(refusal.error)}${hint}`);
}

async function download(
  { host, port, token }: AdminSettings,
  path: string,
  signal: AbortSignal,
): Promise<{ status: number | undefined; text: string }> {
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    http.get({ host, port, path, headers, signal, agent: false }, resolve).on('error', reject);
  });
  let text = '';
  for await (const chunk of response.setEncoding('utf8')) {
    text += String(chunk);
    if (text.length > MAX_BYTES) throw new Error('the reply is over 64 MiB');
  }
  return { status: response.statusCode, text };
}

function parsed(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
