import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { Changes } from '../support/changes.js';
import { cleanUp, tempDir } from '../support/cleanup.js';
import { Program, run } from '../support/program.js';
import { freePort } from './inn.js';

const REDIS_PASSWORD = 'redis-p@ss-secret';

const urlOf = (port: number) => `redis://:${encodeURIComponent(REDIS_PASSWORD)}@127.0.0.1:${port}`;

/** A throwaway redis-server on loopback. It keeps nothing across a restart unless told to SAVE. */
export class Redis {
  readonly port: number;
  readonly url: string;
  readonly #dir = tempDir();
  #server: Program | undefined;

  constructor(port: number) {
    this.port = port;
    this.url = urlOf(port);
  }

  async start() {
    const options = {
      port: this.port,
      bind: '127.0.0.1',
      dir: this.#dir,
      save: '',
      requirepass: REDIS_PASSWORD,
    };
    const args = Object.entries(options).flatMap(([name, value]) => [`--${name}`, String(value)]);
    this.#server = new Program('redis-server', args);
    await this.#server.waitForOutput(/Ready to accept connections/);
    return this;
  }

  async kill() {
    await this.#server?.kill();
  }

  signal(name: NodeJS.Signals) {
    this.#server?.signal(name);
  }

  async command(...words: string[]) {
    const env = { ...process.env, REDISCLI_AUTH: REDIS_PASSWORD };
    return (await run('redis-cli', ['-h', '127.0.0.1', '-p', String(this.port), ...words], { env })).trim();
  }

  /** As if a fleet had used it before, which spares a test the first wait for instances to gather. */
  async markInUse(prefix: string) {
    const runId = /run_id:(\w+)/.exec(await this.command('INFO', 'server'))?.[1] ?? '';
    await this.command('HSET', `${prefix}v1:fleet`, 'server', runId);
    return this;
  }

  /** How many scripts it has run. */
  async scriptCalls() {
    return Number(/cmdstat_evalsha:calls=(\d+)/.exec(await this.command('INFO', 'commandstats'))?.[1]);
  }
}

export async function startRedis() {
  return new Redis(await freePort()).start();
}

/** One instance's way to Redis, which a test can cut. */
export class Path {
  url = '';
  /** Requests that contain this reach Redis, and then the path is cut before the answer. */
  loseAnswerTo: string | undefined;
  readonly changes = new Changes();
  isCut = false;
  readonly #sockets = new Set<Socket>();

  cut() {
    this.isCut = true;
    for (const socket of this.#sockets) socket.destroy();
    this.changes.report();
  }

  mend() {
    this.isCut = false;
    this.loseAnswerTo = undefined;
  }

  relay(near: Socket, port: number) {
    if (this.isCut) return void near.destroy();
    const far = connect(port, '127.0.0.1');
    let doomed = false;
    near.on('data', (bytes) => {
      doomed ||= this.loseAnswerTo !== undefined && bytes.includes(this.loseAnswerTo);
      far.write(bytes);
    });
    far.on('data', (bytes) => (doomed ? this.cut() : near.write(bytes)));
    for (const socket of [near, far]) {
      this.#sockets.add(socket.setNoDelay());
      socket.on('error', () => {}).on('close', () => [near, far].forEach((end) => end.destroy()));
    }
  }
}

export async function openPath(redis: Redis) {
  const path = new Path();
  const server = createServer((socket) => path.relay(socket, redis.port));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  path.url = urlOf((server.address() as AddressInfo).port);
  cleanUp(() => {
    server.close();
    path.cut();
  });
  return path;
}
