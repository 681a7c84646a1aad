import type { Draft } from './draft.js';
import { ForeignKeys } from './foreign-keys.js';

export function importNzbget(text: string, draft: Draft): void {
  const general = new ForeignKeys();
  const servers = new Map<number, ForeignKeys>();
  // There are no quotes and no comments after a value: the rest of the line is the value.
  for (const [, number, key = '', value = ''] of text.matchAll(
    /^[ \t]*(?:Server(\d+)\.)?(\w+)[ \t]*=(.*)/gim,
  )) {
    const keys = number ? (servers.get(Number(number)) ?? new ForeignKeys()) : general;
    if (number) servers.set(Number(number), keys);
    keys.set(key, value.trim());
  }
  const all = [...servers].sort(([a], [b]) => a - b);
  for (const [number, server] of all) {
    const host = server.take('Host');
    const label = server.take('Name') ?? host ?? `Server${number}`;
    if (server.flag('Active') === false) {
      draft.note(`server ${label}: it is not active`);
      continue;
    }
    const tls = server.flag('Encryption') ?? false;
    const verify = server.take('CertVerification')?.toLowerCase();
    const port = server.number('Port') ?? 119;
    const group = server.number('Group');
    // People also group resellers of one backbone, whose article numbers may differ.
    const oneHost = all.every(([, other]) => other.number('Group') !== group || other.take('Host') === host);
    draft.addBackend(
      label,
      { host, port, tls, username: server.take('Username'), password: server.take('Password') },
      {
        tls_verify: tls && verify === 'none' ? false : undefined,
        max_connections: server.number('Connections') ?? 1,
        tier: server.number('Level') || undefined,
        optional: server.flag('Optional') || undefined,
        numbering: group && oneHost ? `group ${group}` : undefined,
      },
    );
    if (group && !oneHost)
      draft.note(`${label}: Group; set numbering if its servers have the same article numbers`);
    if (tls === true && verify !== 'none' && (verify === 'minimal' || general.flag('CertCheck') !== true)) {
      draft.note(`${label}: the lenient or absent certificate check; it is now strict`);
    }
    draft.noteLeft(label, server);
  }
  for (const key of ['MonthlyQuota', 'DailyQuota']) {
    if (general.number(key)) draft.note(`${key}: set a quota on each backend instead`);
  }
}
