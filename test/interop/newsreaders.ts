import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { tempDir } from '../support/cleanup.js';
import { startInn, type InnOptions } from './inn.js';
import { openTerminal } from './terminal.js';

export const READER = { name: 'alice', password: 'alice-secret' };
export const COMPRESSING_TIN = fileURLToPath(new URL('../../node_modules/.cache/tin/tin', import.meta.url));

/** An INN with an article in local.news, and with local.talk empty. */
export async function startNewsInn(options: Partial<InnOptions> = {}) {
  const inn = await startInn({ groups: ['local.news', 'local.talk'], ...options });
  await inn.add({
    id: '<ferry@example.test>',
    groups: 'local.news',
    subject: 'Ferry times',
    body: 'It sails at noon.',
  });
  return inn;
}

export function createHome(files: Record<string, string>) {
  const home = tempDir();
  for (const [name, text] of Object.entries(files)) writeFileSync(join(home, name), text, { mode: 0o600 });
  return home;
}

/** Starts tin, sees both groups listed, reads the article and quits. */
export async function readWithTin(
  port: number,
  { program = 'tin', flags = [] as string[], env = {}, whileReading = async () => {} } = {},
) {
  const home = createHome({
    '.newsrc': 'local.news:\nlocal.talk:\n',
    '.newsauth': `localhost ${READER.password} ${READER.name}\n`,
  });
  const tin = await openTerminal(
    home,
    [program, '-r', '-4', '-A', '-g', 'localhost', '-p', `${port}`, ...flags],
    env,
  );
  await tin.see(/Press <RETURN>/i);
  await tin.press('Enter');
  await tin.see(/local\.news +About local\.news[^]*local\.talk +About local\.talk/);
  await tin.press('Enter');
  await tin.see('Ferry times');
  await tin.press('Enter');
  await tin.see('It sails at noon.');
  await whileReading();
  await tin.press('Q');
  await tin.seeCleanExit();
}

export function slrnHome(newsrc: string) {
  const settings = [
    `nnrpaccess "127.0.0.1" "${READER.name}" "${READER.password}"`,
    'set hostname "example.test"',
    'set username "alice"',
    'set confirm_actions 0',
    'set check_new_groups 0',
  ];
  return createHome({ '.slrnrc': `${settings.join('\n')}\n`, newsrc });
}

export function openSlrn(home: string, port: number) {
  return openTerminal(home, [
    'slrn',
    '--nntp',
    '-h',
    '127.0.0.1',
    '-p',
    `${port}`,
    '-f',
    join(home, 'newsrc'),
  ]);
}
