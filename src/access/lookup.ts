import { Block } from '../protocol/block.js';
import { command } from '../protocol/command.js';
import { Failure, type Dispatch, type Reply, type Request } from '../protocol/exchange.js';
import { newsgroupsOf, parseHeader, type Header } from '../protocol/headers.js';

export const NO_ARTICLE = 430;

/** The header in a reply to HEAD. One too large to be held is far over `HEADER_LIMIT`, and gives none. */
export function headerIn({ body }: Reply): Header | undefined {
  return body instanceof Block ? parseHeader(body) : undefined;
}

/**
 * Asks with HEAD, on behalf of `request`'s session, which groups an article is in. Resolves to undefined if
 * there is no such article.
 */
export async function groupsOfArticle(
  id: string,
  { caller, selection }: Request,
  next: Dispatch,
): Promise<{ groups: string[]; sound: boolean } | undefined> {
  const answer = await next({ command: command(`HEAD ${id}`), caller, selection });
  const header = headerIn(answer);
  answer.body?.release();
  if (answer.body) return { groups: newsgroupsOf(header?.fields ?? []), sound: header?.state === 'sound' };
  if (answer.code === NO_ARTICLE) return undefined;
  throw new Failure('down', 'The groups of the article could not be looked up');
}
