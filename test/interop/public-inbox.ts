import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { vi } from 'vitest';
import { tempDir } from '../support/cleanup.js';
import { connect } from '../support/client.js';
import { Program, run } from '../support/program.js';
import { freePort } from './inn.js';

/** Serves each group's messages, given as mail, from a mailing list archive. Resolves to the port. */
export async function startPublicInbox(groups: Record<string, string[]>) {
  const home = tempDir();
  const options = { cwd: home, env: { PATH: process.env.PATH, HOME: home, PI_CONFIG: join(home, 'config') } };
  writeFileSync(options.env.PI_CONFIG, '[publicinboxmda]\nspamcheck = none\n');
  for (const [group, messages] of Object.entries(groups)) {
    const address = `${group}@example.test`;
    const inbox = [group, join(home, group), `http://example.test/${group}`, address];
    await run('public-inbox-init', ['-V2', '-L', 'basic', '--ng', group, ...inbox], options);
    const env = { ...options.env, ORIGINAL_RECIPIENT: address };
    for (const input of messages)
      await run('public-inbox-mda', ['--no-precheck'], { ...options, env, input });
  }
  const port = await freePort();
  const server = new Program('public-inbox-nntpd', ['-W0', '-l', `nntp://127.0.0.1:${port}`], options);
  const reach = () => connect(port).catch(() => Promise.reject(new Error(`nntpd: ${server.output}`)));
  (await vi.waitFor(reach, { timeout: 25_000 })).close();
  return port;
}
