import { join } from 'node:path';
import { expect, vi } from 'vitest';
import { cleanUp } from '../support/cleanup.js';
import { run } from '../support/program.js';

const ENDED = 'The program ended with';

/** Runs a full-screen program in a tmux server of its own, whose socket is in `home`. */
export async function openTerminal(home: string, command: string[], env: Record<string, string> = {}) {
  const options = {
    cwd: home,
    env: { PATH: process.env.PATH, HOME: home, LANG: 'C.UTF-8', SHELL: '/bin/sh', ...env },
  };
  const socket = join(home, `tmux-${Date.now()}`);
  const tmux = (...args: string[]) => run('tmux', ['-S', socket, '-f', '/dev/null', ...args], options);
  // The shell stays, so that the last screen can still be read.
  const script = `"$@"; echo "${ENDED} $?"; read line`;
  await tmux('new-session', '-d', '-x', '120', '-y', '40', 'sh', '-c', script, 'sh', ...command);
  cleanUp(() => tmux('kill-server'));

  const see = (pattern: string | RegExp) =>
    vi.waitFor(
      async () => {
        const screen = await tmux('capture-pane', '-p');
        expect(screen, screen.trimEnd()).toMatch(pattern);
        return screen;
      },
      { timeout: 30_000, interval: 100 },
    );
  return {
    /** Waits until the screen shows it, and resolves to the screen. */
    see,
    /** Keys by tmux's names for them; anything else is typed as text. */
    press: (...keys: string[]) => tmux('send-keys', ...keys),
    /** For a program that may drop keys while it shows an error, or may have ended already. */
    pressUntilExit: (key: string) =>
      vi.waitUntil(async () => (await tmux('send-keys', key, ';', 'capture-pane', '-p')).includes(ENDED), {
        timeout: 30_000,
        interval: 200,
      }),
    seeCleanExit: () => see(`${ENDED} 0`),
  };
}
