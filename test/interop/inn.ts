import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { dirname, join } from 'node:path';
import { expect, vi } from 'vitest';
import { cleanUp, tempDir } from '../support/cleanup.js';
import { articleText, connect, type Client } from '../support/client.js';
import { Program, run } from '../support/program.js';

const BIN = '/usr/lib/news/bin';
export const INN_LOGIN = { username: 'account', password: 'account-secret' };

export interface InnOptions {
  name?: string;
  groups: string[];
  /** The number of each group's first article. */
  first?: number;
}

export interface InnArticle {
  id: string;
  groups: string;
  subject?: string;
  body?: string;
  headers?: Record<string, string>;
}

/** For programs that cannot be told to choose a port themselves. */
export async function freePort() {
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

/**
 * A real INN in a temporary folder. Each reader's socket is handed to an nnrpd of its own, as inetd would do,
 * which lets a test count them.
 */
export class Inn {
  readonly name: string;
  /** Where readers connect. */
  port = 0;
  /** Readers that have ever connected. */
  total = 0;
  readonly #dir = tempDir();
  readonly #listener = createServer({ pauseOnConnect: true, noDelay: true }, (socket) => this.#serve(socket));
  readonly #readers = new Set<ChildProcess>();
  #process: { env: NodeJS.ProcessEnv; cwd: string; uid?: number; gid?: number } = { env: {}, cwd: '/' };
  #feedPort = 0;
  #innd: Program | undefined;
  #feed: Client | undefined;

  constructor(name: string) {
    this.name = name;
  }

  /** An entry for `backends` in the proxy's config. */
  backend(overrides: Record<string, unknown> = {}) {
    return { name: this.name, host: '127.0.0.1', port: this.port, ...INN_LOGIN, ...overrides };
  }

  connect() {
    return connect(this, { login: INN_LOGIN });
  }

  /** Transfers articles as a peer would. Readers can see them when it resolves. */
  async add(...articles: InnArticle[]) {
    for (const { id, groups, subject = `About ${id}`, body = `The body of ${id}`, headers } of articles) {
      const date = new Date().toUTCString();
      const fields = { Path: 'peer!not-for-mail', Newsgroups: groups, 'Message-ID': id, Date: date };
      const text = articleText({ ...fields, Subject: subject, ...headers }, body);
      expect((await this.#feed?.post(text, `IHAVE ${id}`))?.line).toMatch(/^235/);
    }
  }

  async cancel(id: string) {
    await run(`${BIN}/ctlinnd`, ['-t', '20', 'cancel', id], this.#process);
  }

  /** A crash: readers lose their connections without a word. */
  async stop() {
    if (this.#listener.listening) this.#listener.close();
    const ended = [...this.#readers].map((reader) => once(reader, 'exit'));
    for (const reader of this.#readers) reader.kill('SIGKILL');
    await Promise.all([...ended, this.#innd?.kill()]);
  }

  /** Comes back on the same port with the same articles. */
  async start() {
    this.#feedPort = await freePort();
    const innd = (this.#innd = new Program(`${BIN}/innd`, ['-d', '-P', `${this.#feedPort}`], this.#process));
    const reach = () =>
      connect(this.#feedPort).catch(() => Promise.reject(new Error(`innd: ${innd.output}`)));
    this.#feed = await vi.waitFor(reach, { timeout: 25_000 });
    await once(this.#listener.listen(this.port, '127.0.0.1'), 'listening');
    this.port = (this.#listener.address() as AddressInfo).port;
  }

  async install(options: InnOptions) {
    if (process.getuid?.() !== 0) throw new Error('INN runs only as the user news, so these tests need root');
    const hash = (await run('openssl', ['passwd', '-1', INN_LOGIN.password])).trim();

    const dir = this.#dir;
    for (const folder of [
      'run',
      'log',
      'tmp',
      'filter',
      'spool/articles',
      'spool/overview',
      'spool/outgoing',
    ]) {
      mkdirSync(join(dir, folder), { recursive: true });
    }
    for (const [path, lines] of Object.entries(innFiles(dir, this.name, hash, options))) {
      mkdirSync(dirname(join(dir, path)), { recursive: true });
      writeFileSync(join(dir, path), lines.map((line) => `${line}\n`).join(''));
    }
    await run('chown', ['-R', 'news:news', dir]);
    this.#process = {
      env: { PATH: process.env.PATH, INNCONF: join(dir, 'etc/inn.conf'), TZ: 'UTC' },
      cwd: join(dir, 'db'),
      uid: Number(await run('id', ['-u', 'news'])),
      gid: Number(await run('id', ['-g', 'news'])),
    };
    await run(`${BIN}/makedbz`, ['-i', '-o', '-s', '50000'], this.#process);
  }

  #serve(socket: Socket) {
    this.total++;
    const reader = spawn(`${BIN}/nnrpd`, [], { ...this.#process, stdio: [socket, socket, 'ignore'] });
    socket.destroy();
    this.#readers.add(reader);
    reader.once('exit', () => this.#readers.delete(reader));
  }
}

export async function startInn(options: InnOptions) {
  const inn = new Inn(options.name ?? 'inn');
  await inn.install(options);
  cleanUp(() => inn.stop());
  await inn.start();
  return inn;
}

function innFiles(dir: string, name: string, hash: string, options: InnOptions) {
  const groups = ['control', 'control.cancel', 'junk', ...options.groups];
  const { first = 1 } = options;
  const padded = (number: number) => String(number).padStart(10, '0');
  const folders = { etc: 'etc', db: 'db', run: 'run', log: 'log', http: 'log', tmp: 'tmp', filter: 'filter' };
  return {
    'etc/inn.conf': [
      `pathhost: ${name}.example.test`,
      'domain: example.test',
      'bindaddress: 127.0.0.1',
      'mta: "/bin/true %s"',
      'hismethod: hisv6',
      'ovmethod: tradindexed',
      // No limit on an article's age or size, nor on the machine's load.
      ...['artcutoff', 'maxartsize', 'localmaxartsize', 'nnrpdloadlimit'].map((key) => `${key}: 0`),
      // Write the history and the active file after every article, so that a crash loses none.
      'icdsynccount: 1',
      'pathnews: /usr/lib/news',
      `pathspool: ${dir}/spool`,
      ...Object.entries(folders).map(([key, folder]) => `path${key}: ${dir}/${folder}`),
    ],
    'etc/storage.conf': ['method timehash {', 'newsgroups: *', 'class: 0', '}'],
    'etc/newsfeeds': ['ME:!*::', 'nowhere:!*:Tl:'],
    'etc/incoming.conf': ['peer tests {', 'hostname: "127.0.0.1"', '}'],
    'etc/readers.conf': [
      ...['auth tests {', 'hosts: "*"', `auth: "ckpasswd -f ${dir}/etc/passwords"`, '}'],
      ...['access tests {', `users: "${INN_LOGIN.username}"`, 'newsgroups: "*"', 'access: RPAN', '}'],
    ],
    'etc/passwords': [`${INN_LOGIN.username}:${hash}`],
    'etc/motd.nnrpd': ['This server is for tests.'],
    'etc/distrib.pats': ['10:local.*:local'],
    'etc/distributions': ['local\tThis server only'],
    'etc/moderators': ['*:%s@moderators.example.test'],
    'etc/subscriptions': options.groups.slice(0, 2),
    'db/active': groups.map((group) => `${group} ${padded(first - 1)} ${padded(first)} y`),
    'db/active.times': groups.map((group) => `${group} 1700000000 tests`),
    'db/newsgroups': groups.map((group) => `${group}\tAbout ${group}`),
    'db/history': [],
  };
}
