import type { Command } from './command.js';

/** RFC 3977 section 3.2.1, and the refusals of RFC 4643 that providers also send in mid-session. */
const GENERIC = new Set([400, 401, 403, 480, 481, 482, 483, 500, 501, 502, 503, 504]);

const NAMES_ARTICLE = /^\d{3}(?:[ \t]+(\d+))?(?:[ \t]+(<[^ \t]+>))?/;
const ENDS_WITH_ID = /no such article:? (<[^ \t]+>)$/i;
const NAMES_GROUP = /^211[ \t]+(\d+)[ \t]+(\d+)[ \t]+(\d+)(?:[ \t]+([^ \t]+))?/;

/** Whether a status line can be the answer to a command, by its code and by what it names. */
export function answers(command: Command, code: number, line: string): boolean {
  const { spec, id } = command;
  if (code !== spec.blockCode && !spec.lineCodes.includes(code)) return GENERIC.has(code);

  if (code === 211) {
    const group = NAMES_GROUP.exec(line)?.[4];
    return group === undefined || sameName(group, command.args[0]);
  }
  if (spec.role.kind !== 'article') return true;
  const named = NAMES_ARTICLE.exec(line);
  if (id === undefined) {
    const number = named?.[1];
    return code >= 400 || number === undefined || Number(number) === Number(command.args[0] ?? number);
  }
  if (code === 412 || code === 420) return false;
  const namedId = named?.[2] ?? (code >= 400 ? ENDS_WITH_ID.exec(line)?.[1] : undefined);
  return namedId === undefined || sameName(namedId, id);
}

// Some servers fold the case of group names and of a message-id's domain.
function sameName(one: string, other: string | undefined): boolean {
  return one === other || one.toLowerCase() === other?.toLowerCase();
}

export function articleNumberOf(line: string): number | undefined {
  const number = NAMES_ARTICLE.exec(line)?.[1];
  return number === undefined ? undefined : Number(number);
}

export function groupRangeOf(line: string): { count: number; low: number; high: number } | undefined {
  const match = NAMES_GROUP.exec(line);
  return match ? { count: Number(match[1]), low: Number(match[2]), high: Number(match[3]) } : undefined;
}

/**
 * The success line for a message-id, with article number 0. A provider may put the number there that the
 * article has in whichever group the shared connection selected last.
 */
export function withoutNumber(line: string, id: string): string {
  if (line.startsWith(' 0 <', 3)) return line;
  return `${line.slice(0, 3)} 0 ${id}${line.slice(NAMES_ARTICLE.exec(line)?.[0].length)}`;
}

/** The article or group is not there, however the provider puts it. */
export function saysMissing(code: number): boolean {
  return code === 411 || (code >= 420 && code <= 423) || code === 430 || code === 451;
}
