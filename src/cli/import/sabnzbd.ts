import type { Draft } from './draft.js';
import { ForeignKeys } from './foreign-keys.js';

const ENCODED = '!!!encoded!!!';

export function importSabnzbd(text: string, draft: Draft): void {
  for (const [section, server] of serversIn(text)) {
    const label = server.take('displayname', 'name') ?? section;
    if (server.flag('enable') === false) {
      draft.note(`server ${label}: it is disabled`);
      continue;
    }
    const essentials = {
      host: server.take('host'),
      port: server.number('port') ?? 119,
      tls: server.flag('ssl') ?? false,
      username: server.take('username'),
      password: decoded(server.take('password')),
    };
    const verify = server.take('ssl_verify');
    const quota = server.take('quota');
    draft.addBackend(label, essentials, {
      tls_verify: essentials.tls && verify === '0' ? false : undefined,
      max_connections: server.number('connections') ?? 1,
      tier: server.number('priority') || undefined,
      optional: server.flag('optional') || undefined,
      // SABnzbd counts in powers of 1024.
      quota: quota?.replace(/\s*([KMGTP])B?$/i, (_all, prefix: string) => ` ${prefix.toUpperCase()}iB`),
    });
    server.take('usage_at_start');
    if (quota) draft.note(`${label}: what is already used of the quota; enter it as quota_used`);
    if (essentials.tls && verify === '1')
      draft.note(`${label}: the lenient certificate check; it is now strict`);
    draft.noteLeft(label, server);
  }
}

/** SABnzbd writes a password with "#", a space or a non-ASCII letter as two hex digits for each character. */
function decoded(password: string | undefined): string | undefined {
  if (!password?.startsWith(ENCODED)) return password;
  return Buffer.from(password.slice(ENCODED.length), 'hex').toString('latin1');
}

/** The format is that of Python's ConfigObj: each server is a [[subsection]] of [servers]. */
function serversIn(text: string): [string, ForeignKeys][] {
  const servers: [string, ForeignKeys][] = [];
  let inServers = false;
  const entry =
    /^[ \t]*(?:(\[+)([^\]\n]*)\]|(\w+)[ \t]*=[ \t]*(?:("""|''')([^]*?)\4|(["'])(.*?)\6[ \t]*(?=#|$)|([^#\n]*)))/gm;
  for (const [, brackets, title = '', key, , long, , quoted, bare] of text.matchAll(entry)) {
    if (brackets === '[') inServers = title.trim().toLowerCase() === 'servers';
    else if (inServers && brackets) servers.push([title.trim(), new ForeignKeys()]);
    else if (inServers && key) servers.at(-1)?.[1].set(key, long ?? quoted ?? bare?.trim() ?? '');
  }
  return servers;
}
