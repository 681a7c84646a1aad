import { ClosedError, type Client } from './client.js';

/** The session ended with not one byte of a reply. */
export const CLOSED = 'closed';

/** The code of the reply, or `CLOSED`. */
export async function outcomeOf(client: Client, line: string) {
  try {
    return await client.code(line);
  } catch (error) {
    if (error instanceof ClosedError && client.unread.length === 0) return CLOSED;
    throw error;
  }
}

/** Opens a session for each command, and sends `first` on it. The function that it gives sends the commands. */
export async function sessionsFor(connect: () => Promise<Client>, lines: string[], first: string[] = []) {
  const clients = await Promise.all(lines.map(() => connect()));
  for (const client of clients) await client.pipeline(first);
  return async () =>
    Object.fromEntries(
      await Promise.all(
        lines.map(async (line, index) => [line, await outcomeOf(clients[index], line)] as const),
      ),
    );
}

/** The same outcome for each command, to compare with what `sessionsFor` finds. */
export function each(lines: string[], outcome: number | typeof CLOSED) {
  return Object.fromEntries(lines.map((line) => [line, outcome]));
}
