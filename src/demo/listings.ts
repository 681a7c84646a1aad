import type { Command } from '../protocol/command.js';
import { fromWire } from '../protocol/text.js';
import { Wildmat } from '../protocol/wildmat.js';
import { withLines, type Answer } from './answer.js';
import { OVERVIEW_FORMAT } from './article.js';
import { lowOf, type Group, type NewsStore } from './store.js';

const BAD_DATE: Answer = { line: '501 The date and time must be yyyymmdd hhmmss [GMT]' };

/** A line for each group. `selected` is what XGTITLE describes when it is given no pattern. */
export function listGroups(store: NewsStore, { spec, args }: Command, selected: Group | undefined): Answer {
  const status = `${spec.blockCode} List follows`;
  const groups = [...store.groups.values()];
  if (spec.verb === 'NEWGROUPS') {
    const since = parseMoment(args);
    if (since === undefined) return BAD_DATE;
    const created = groups.filter((group) => group.createdAt >= since);
    return withLines(
      status,
      created.map((group) => `${group.name} ${group.high} ${lowOf(group)} ${group.status}`),
    );
  }
  const wildmat = args[0] ?? (spec.verb === 'LIST' ? '*' : selected?.name);
  if (wildmat === undefined) return { line: '481 No group is selected' };
  const wanted = new Wildmat(fromWire(wildmat));
  return withLines(
    status,
    groups.filter((group) => wanted.matches(group.name)).map((group) => describe(group, spec.name)),
  );
}

function describe(group: Group, listing: string): string {
  const { name, high, status } = group;
  const padded = (number: number): string => String(number).padStart(10, '0');
  switch (listing) {
    case 'LIST':
    case 'LIST ACTIVE':
      return `${name} ${padded(high)} ${padded(lowOf(group))} ${status}`;
    case 'LIST COUNTS':
      return `${name} ${high} ${lowOf(group)} ${group.articles.size} ${status}`;
    case 'LIST ACTIVE.TIMES':
      return `${name} ${Math.floor(group.createdAt / 1000)} usenet`;
    case 'LIST SUBSCRIPTIONS':
      return name;
    default:
      return `${name}\t${group.description}`;
  }
}

export function listNewArticles(store: NewsStore, { args: [wildmat = '', ...moment] }: Command): Answer {
  const since = parseMoment(moment);
  if (since === undefined) return BAD_DATE;
  const wanted = new Wildmat(fromWire(wildmat));
  const ids = [...store.articles.values()]
    .filter((article) => article.arrivedAt >= since)
    .filter((article) => [...article.numbers.keys()].some((name) => wanted.matches(name)))
    .map((article) => article.id);
  return withLines('230 New articles follow', ids);
}

export function describeServer(store: NewsStore, { spec, args }: Command): Answer {
  const list = (...lines: string[]): Answer => withLines('215 Information follows', lines);
  switch (spec.name) {
    case 'DATE':
      return { line: `111 ${new Date().toISOString().replace(/\D/g, '').slice(0, 14)}` };
    case 'LIST OVERVIEW.FMT':
      return list(...OVERVIEW_FORMAT);
    case 'LIST HEADERS':
      return /^(?:MSGID|RANGE|)$/i.test(args[0] ?? '') ? list(':') : { line: `501 Usage: ${spec.usage}` };
    case 'LIST MOTD':
      return list(`Welcome to ${store.name}.`);
    default:
      return list();
  }
}

/** RFC 3977 section 7.3.2. The server's own time zone is UTC. */
function parseMoment(args: readonly string[]): number | undefined {
  const parts = /^(\d\d)?(\d\d)(\d\d)(\d\d) (\d\d)(\d\d)(\d\d)(?: GMT| UTC)?$/i.exec(args.join(' '));
  if (!parts) return undefined;
  const [, given, year, month, day, hour, minute, second] = parts;
  const century = given ?? (Number(year) <= new Date().getUTCFullYear() % 100 ? '20' : '19');
  const moment = Date.parse(`${century}${year}-${month}-${day}T${hour}:${minute}:${second}Z`);
  return Number.isNaN(moment) ? undefined : moment;
}
