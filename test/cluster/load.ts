import { setTimeout as sleep } from 'node:timers/promises';
import { Changes } from '../support/changes.js';
import { cleanUp } from '../support/cleanup.js';
import type { Cli } from '../support/cli.js';
import { connect, type Client } from '../support/client.js';

export const LOGIN = { username: 'ann', password: 'ann-secret' };
export const TOKEN = 'a-token-for-the-tests';
export const ADMIN = { host: '127.0.0.1', port: 0, token: TOKEN };

export async function admin(cli: Cli, path: string, method = 'GET') {
  const headers = { authorization: `Bearer ${TOKEN}` };
  const response = await fetch(`http://127.0.0.1:${cli.adminPort}${path}`, { method, headers });
  return response.json();
}

/** The process ids of the workers that were started, replacements last. */
export function workerPids(cli: Cli) {
  return cli.findLogs('worker started').map(({ pid }) => Number(pid));
}

/** Opens a session and finds out which worker has it: a session's id begins with that worker's process id. */
export async function connectToWorker(cli: Cli, login?: typeof LOGIN) {
  const ids = async (): Promise<string[]> =>
    (await admin(cli, '/api/sessions')).sessions.map(({ id }: { id: string }) => id);
  const before = await ids();
  const client = await connect(cli, { login });
  const [id] = (await ids()).filter((other) => !before.includes(other));
  return { client, id, pid: parseInt(id) };
}

/** Fetches articles one after another, and checks every byte, until it is stopped or fails. */
export class Downloader {
  static readonly #changes = new Changes();
  articles = 0;
  /** As they came over the wire. */
  bytes = 0;
  failure: unknown;
  readonly #begin;
  #done;
  #stopping = false;

  constructor(client: Client, wanted: { id: string; body: Buffer }[], pause = 0) {
    this.#begin = () =>
      this.#run(client, wanted, pause)
        .catch((error) => (this.failure = error))
        .finally(() => Downloader.#changes.report());
    this.#done = this.#begin();
    cleanUp(() => (this.#stopping = true));
  }

  /** Rejects if it fails first. */
  fetches(count: number) {
    const goal = this.articles + count;
    return Downloader.#changes.until(
      () => {
        if (this.failure) throw this.failure;
        return this.articles >= goal;
      },
      () => `${count} more articles`,
    );
  }

  async stop() {
    this.#stopping = true;
    await this.#done;
  }

  resume() {
    this.#stopping = false;
    this.#done = this.#begin();
  }

  async #run(client: Client, wanted: { id: string; body: Buffer }[], pause: number) {
    while (!this.#stopping) {
      const { id, body } = wanted[this.articles % wanted.length];
      const reply = await client.command(`BODY ${id}`);
      if (!reply.block?.equals(body)) throw new Error(`BODY ${id} was answered with ${reply.line}`);
      this.articles++;
      this.bytes += reply.line.length + body.length + '\r\n.\r\n'.length;
      Downloader.#changes.report();
      await sleep(pause);
    }
  }
}
