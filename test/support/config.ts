import { parse, stringify } from 'yaml';

/** What proxy.yaml would hold, as an object or as its text. */
export type Config = Record<string, unknown> | string;

/** Adds what keeps tests apart, unless the config has its own: a free loopback port, no HTTP listener. */
export function configText(config: Config) {
  const defaults = { listen: [{ host: '127.0.0.1', port: 0 }], admin: false, state_dir: 'state' };
  if (typeof config !== 'string')
    return stringify({ ...defaults, ...config }, { aliasDuplicateObjects: false });
  const given = parse(config) ?? {};
  const missing = Object.entries(defaults).filter(([key]) => !(key in given));
  // The text itself stays as typed. It may be indented as a whole, as in a template literal.
  const indent = /^( *)[^\s#]/m.exec(config)?.[1] ?? '';
  return [config, ...missing.map(([key, value]) => `${indent}${key}: ${JSON.stringify(value)}`), ''].join(
    '\n',
  );
}
