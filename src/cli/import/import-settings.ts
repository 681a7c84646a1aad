import { ConfigError } from '../../config/error.js';
import { readTextFile } from '../../config/text-file.js';
import { Draft } from './draft.js';
import { importNzbget } from './nzbget.js';
import { importRustProxy } from './rust-proxy.js';
import { importSabnzbd } from './sabnzbd.js';

/** The format is told by the content, because backups and copies go by any name. */
export function importSettings(from: string, target: string): Draft {
  const text = readTextFile(from);
  const draft = new Draft(target);
  if (/^[ \t]*\[[ \t]*servers[ \t]*\]/im.test(text)) importSabnzbd(text, draft);
  else if (/^[ \t]*Server\d+\.\w+[ \t]*=/im.test(text)) importNzbget(text, draft);
  else if (/^[ \t]*(\[\[[ \t]*servers[ \t]*\]\]|servers[ \t]*=[ \t]*\[)/m.test(text))
    importRustProxy(text, draft, from);
  else {
    throw new ConfigError(
      `${from} names no servers; expected [servers] as in sabnzbd.ini, Server1.Host as in nzbget.conf, ` +
        "or [[servers]] as in the Rust nntp-proxy's config.toml",
    );
  }
  if (draft.backendNames.length > 0) return draft;
  throw new ConfigError([`${from} has no server that can be used`, ...draft.notes].join('\n- '));
}
