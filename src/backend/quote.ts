import type { BackendSettings } from '../config/settings.js';
import { fromWire, printable } from '../protocol/text.js';

/** A provider's line, fit for a log or the status page. Some providers echo the login in a refusal. */
export function quote(line: string, { username, password }: BackendSettings): string {
  let text = fromWire(line.slice(3));
  if (password) text = text.replaceAll(password, '***');
  // As a whole word only, or a short name would blot out the reason.
  const name = username?.replace(/[^\p{L}\p{N}]/gu, (sign) => `\\u{${sign.codePointAt(0)?.toString(16)}}`);
  if (name) text = text.replace(new RegExp(`(?<![\\p{L}\\p{N}])${name}(?![\\p{L}\\p{N}])`, 'gu'), '***');
  return printable(line.slice(0, 3) + text);
}
