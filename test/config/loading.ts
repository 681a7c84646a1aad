import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ConfigError } from '../../src/config/error.js';
import { parseSettings, type Sources } from '../../src/config/load.js';
import { tempDir } from '../support/cleanup.js';

export const PROVIDER = 'backends: [{ name: main, host: news.example.com }]\n';
export const HASH =
  '$argon2id$v=19$m=19456,t=2,p=1$c29tZXNhbHRzb21lc2FsdA$MDEyMzQ1Njc4OWFiY2RlZjAxMjM0NTY3ODlhYmNkZWY';

export function parse(text: string, sources: Sources = {}) {
  return parseSettings(text, { env: {}, cwd: '/srv/news', memory: 2 ** 33, ...sources });
}

/** The settings of one backend with these further lines. */
export function backendWith(...lines: string[]) {
  return parse(`backends:\n${lines.map((line, index) => `${index ? '    ' : '  - '}${line}\n`).join('')}`)
    .backends[0];
}

/** The lines of the ConfigError that `load` must throw. */
export function refusal(load: () => unknown) {
  try {
    load();
  } catch (error) {
    if (error instanceof ConfigError) return error.message.split('\n');
    throw error;
  }
  throw new Error('the settings were accepted');
}

export function problems(text: string, sources?: Sources) {
  return refusal(() => parse(text, sources));
}

export function folderWith(files: Record<string, string | Buffer>) {
  const dir = tempDir();
  for (const [name, content] of Object.entries(files)) writeFileSync(join(dir, name), content);
  return dir;
}
