import { messageOf } from '../protocol/text.js';

/** A mistake in what the user supplied. The message is the whole text to show, with no stack trace. */
export class ConfigError extends Error {
  override readonly name = 'ConfigError';
}

export function cannotListen({ host, port }: { host: string; port: number }, error: unknown): string {
  const reason = messageOf(error);
  return `Cannot listen on ${host} port ${port}: ${reason.includes('EADDRINUSE') ? 'another program is using it' : reason}`;
}
