import { existsSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { applyOverrides, isAdminOff, type Flags } from './overrides.js';
import { Place, Problems } from './problems.js';
import { resolveSettings } from './resolve.js';
import type { Settings } from './settings.js';
import { readTextFile } from './text-file.js';
import { childOf, type Tree } from './tree.js';
import { validate } from './validate.js';
import { readYaml } from './yaml-file.js';

export type { Flags };

/** By default no flags, and the process's own environment and folder. */
export interface Sources {
  flags?: Flags;
  env?: NodeJS.ProcessEnv;
  cwd?: string;
}

const DEFAULT_FILE = 'proxy.yaml';

/** The absolute path of the file that was asked for, or else of proxy.yaml where that exists. */
export function configPath({ flags, env = process.env, cwd = process.cwd() }: Sources = {}):
  string | undefined {
  const named = flags?.config || env.NNTP_PROXY_CONFIG;
  const path = resolve(cwd, named || DEFAULT_FILE);
  return named || existsSync(path) ? path : undefined;
}

/** Throws a ConfigError that lists every problem. */
export function loadSettings(sources: Sources = {}): Settings {
  const path = configPath(sources);
  if (path !== undefined) return parseSettings(readTextFile(path), { ...sources, path });
  const origin = { label: `no ${DEFAULT_FILE} here`, base: resolve(sources.cwd ?? '.') };
  return settle({ origin, value: new Map() }, '', sources, new Problems());
}

/** `path` names the text in messages, and relative paths start from its folder. */
export function parseSettings(text: string, sources: Sources & { path?: string } = {}): Settings {
  const { path: name = DEFAULT_FILE, env = process.env, cwd = '.' } = sources;
  const problems = new Problems();
  const root = readYaml({ text, name, base: dirname(resolve(cwd, name)), env }, problems);
  return settle(root, text, sources, problems);
}

function settle(root: Tree, text: string, sources: Sources, problems: Problems): Settings {
  const { flags = {}, env = process.env, cwd = '.' } = sources;
  applyOverrides(root, { flags, env, cwd: resolve(cwd), text }, problems);
  const config = validate(root, problems);
  const settings = resolveSettings(config, new Place(root, problems), isAdminOff(childOf(root, 'admin')));
  problems.throwIfAny();
  dropUnset(settings);
  return settings;
}

/** Settings must equal their copy after a trip through JSON, which has no undefined. */
function dropUnset(value: unknown): void {
  if (typeof value !== 'object' || value === null) return;
  for (const [key, child] of Object.entries(value)) {
    if (child === undefined) Reflect.deleteProperty(value, key);
    else dropUnset(child);
  }
}
