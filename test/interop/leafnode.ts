import { spawn, type ChildProcess } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer, type AddressInfo } from 'node:net';
import { join } from 'node:path';
import { cleanUp } from '../support/cleanup.js';
import { Program, run } from '../support/program.js';

const PROGRAMS = new URL('../../node_modules/.cache/leafnode/usr/sbin/', import.meta.url);

/**
 * A leafnode spool of its own, subscribed to `groups` at the server on `upstream`. The programs have their
 * folders compiled in, so it runs copies in which each path is replaced by another of the same length.
 */
export async function installLeafnode(upstream: number, groups: string[], settings: string[] = []) {
  const dir = `/tmp/n${randomBytes(3).toString('base64url').slice(1)}`;
  mkdirSync(dir);
  cleanUp(() => run('rm', ['-rf', dir]));
  // The endings must stay, since the linker has other strings share them.
  const [spool, etc] = [`${dir}/_news`, `${dir}/leafnode`];
  for (const folder of [etc, spool, join(spool, 'interesting.groups')]) mkdirSync(folder);
  for (const name of ['fetchnews', 'leafnode']) {
    const program = readFileSync(new URL(name, PROGRAMS), 'latin1')
      .replaceAll('/var/spool/news', spool)
      .replaceAll('/etc/news/leafnode', etc);
    writeFileSync(join(etc, name), program, { encoding: 'latin1', mode: 0o755 });
  }
  const config = [
    // It refuses the names that are reserved for tests and examples.
    'hostname = leafnode.nntp-proxy.internal',
    ...['expire = 20000', 'maxage = 20000', 'server = 127.0.0.1', `port = ${upstream}`, ...settings],
  ];
  writeFileSync(join(etc, 'config'), `${config.join('\n')}\n`);
  for (const group of groups) writeFileSync(join(spool, 'interesting.groups', group), '');
  await run('chown', ['-R', 'news:news', dir]);

  return {
    /** Runs fetchnews to its end, successful or not, and resolves to what it said. */
    async fetch() {
      const fetchnews = new Program(join(etc, 'fetchnews'), ['-w', '-vv']);
      await fetchnews.exited;
      return fetchnews.output;
    },
    articles(group: string) {
      const folder = join(spool, ...group.split('.'));
      const numbers = (existsSync(folder) ? readdirSync(folder) : []).filter((name) => /^\d+$/.test(name));
      return numbers.map((name) => readFileSync(join(folder, name), 'latin1'));
    },
    /** Hands each reader's socket to a leafnode of its own, as inetd would. Resolves to the port. */
    async serve() {
      const readers: ChildProcess[] = [];
      const listener = createServer({ pauseOnConnect: true, noDelay: true }, (socket) => {
        const reader = spawn(join(etc, 'leafnode'), [], { stdio: [socket, socket, 'ignore'] });
        socket.destroy();
        readers.push(reader);
      });
      await once(listener.listen(0, '127.0.0.1'), 'listening');
      cleanUp(() => {
        listener.close();
        for (const reader of readers) reader.kill('SIGKILL');
      });
      return (listener.address() as AddressInfo).port;
    },
  };
}
