import { reply, type Dispatch, type Reply, type Request } from '../protocol/exchange.js';
import { newsgroupsOf } from '../protocol/headers.js';
import { filterLines, firstWord } from '../protocol/lines.js';
import { groupsOfArticle, headerIn, NO_ARTICLE } from './lookup.js';
import { OverviewLine } from './overview.js';
import type { Profile } from './policy.js';

export interface Reader {
  readonly profile: Profile;
  readonly next: Dispatch;
  /** Told of each request that the `read` wildmat turns down. */
  readonly refused: (request: Request) => void;
}

// What is absent gets these very lines too, so that it can't be told from what is forbidden.
const NO_GROUP = reply(411, 'No such newsgroup');
const NO_SELECTION = reply(412, 'No newsgroup selected');
const NO_SUCH_ARTICLE = reply(NO_ARTICLE, 'No such article');

const SELECTED_GROUP = /^211 +\d+ +\d+ +\d+ +([^ \t]+)/;

/** Serves a request other than an upload under the user's `read` wildmat and hide rules. */
export async function read(request: Request, reader: Reader): Promise<Reply> {
  const { profile, next } = reader;
  const answer = await (profile.read.matchesAll ? next(request) : withinRights(request, reader));
  const { spec, target } = request.command;
  if (spec.role.kind !== 'fields' || !spec.role.overview || profile.hideRules.length === 0) return answer;

  const group = target === 'id' ? undefined : request.selection?.group;
  return keepLines(answer, (line) => {
    const facts = new OverviewLine(line, group);
    return !profile.hideRules.some((rule) => rule.matches(facts));
  });
}

/** Has no default case, so that a new role in the command table must be given its rule here. */
async function withinRights(request: Request, reader: Reader): Promise<Reply> {
  const { spec, args, id } = request.command;
  const { profile, next } = reader;
  const readable = (group: string): boolean => profile.read.matches(group);
  switch (spec.role.kind) {
    case 'select':
      return args[0] === undefined ? inSelection(request, reader) : select(args[0], request, reader);
    case 'article':
    case 'fields':
    case 'step':
      return id === undefined ? inSelection(request, reader) : byId(id, request, reader);
    case 'listing':
      return keepLines(await next(request), (line) => readable(firstWord(line)));
    case 'new_articles':
      return next({ ...request, readable });
    case 'info':
    case 'local':
    case 'upload':
      return next(request);
  }
}

async function select(group: string, request: Request, reader: Reader): Promise<Reply> {
  const { profile, next, refused } = reader;
  if (profile.read.matches(group)) {
    const answer = await next(request);
    if (answer.code === NO_GROUP.code) return NO_GROUP;
    // A provider may take the name as another spelling of a forbidden one.
    if (profile.read.matches(SELECTED_GROUP.exec(answer.line)?.[1] ?? group)) return answer;
    answer.body?.release();
  }
  refused(request);
  return NO_GROUP;
}

/** The group was checked when it was selected, but a reload may have taken the right away since. */
async function inSelection(request: Request, { profile, next, refused }: Reader): Promise<Reply> {
  if (!request.selection) return NO_SELECTION;
  if (profile.read.matches(request.selection.group)) return next(request);
  refused(request);
  return NO_SELECTION;
}

async function byId(id: string, request: Request, { profile, next, refused }: Reader): Promise<Reply> {
  const { role } = request.command.spec;
  const part = role.kind === 'article' ? role.part : undefined;
  const allowed = (groups: readonly string[]): boolean => {
    if (groups.some((group) => profile.read.matches(group))) return true;
    refused(request);
    return false;
  };

  if (part === 'head') {
    const answer = await next(request);
    if (!answer.body) return answer.code === NO_ARTICLE ? NO_SUCH_ARTICLE : answer;
    if (allowed(newsgroupsOf(headerIn(answer)?.fields ?? []))) return answer;
    answer.body.release();
    return NO_SUCH_ARTICLE;
  }

  // STAT goes ahead of the look-up: a poster waiting for an article must not meet a remembered miss of HEAD.
  const early = part === 'none' ? await next(request) : undefined;
  if (early && early.code >= 400) return early.code === NO_ARTICLE ? NO_SUCH_ARTICLE : early;
  const found = await groupsOfArticle(id, request, next);
  return found && allowed(found.groups) ? (early ?? next(request)) : NO_SUCH_ARTICLE;
}

async function keepLines(answer: Reply, keep: (line: string) => boolean): Promise<Reply> {
  return answer.body ? { ...answer, body: await filterLines(answer.body, keep) } : answer;
}
