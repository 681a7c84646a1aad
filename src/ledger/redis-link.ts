import { createHash } from 'node:crypto';
import { unescape } from 'node:querystring';
import { createClient } from 'redis';
import type { ZodType } from 'zod';
import type { RedisSettings } from '../config/settings.js';
import { messageOf } from '../protocol/text.js';
import type { Log } from '../telemetry/log.js';
import { KEY_VERSION, SCRIPTS } from './redis-scripts.js';

/** For a connection or an answer. Redis counts as away after that. */
const TIMEOUT = 2000;

const DIGESTS = { sync: sha1(SCRIPTS.sync), claim: sha1(SCRIPTS.claim) };

function newClient(url: string) {
  return createClient({
    url,
    RESP: 2,
    disableClientInfo: true,
    // A request that waited for a reconnect would be out of date when it arrived.
    disableOfflineQueue: true,
    socket: { connectTimeout: TIMEOUT, reconnectStrategy: false },
  });
}
type Client = ReturnType<typeof newClient>;

/** One connection to Redis. Any fault ends it and becomes the `problem`; no method rejects. */
export class RedisLink {
  readonly #url: string;
  readonly #prefix: string;
  readonly #log: Log;
  #connected: { client: Client; server: string } | undefined;
  #problem: string | undefined;

  constructor({ url, prefix }: RedisSettings, log: Log) {
    this.#url = url;
    this.#prefix = `${prefix.replace(/:$/, '')}:${KEY_VERSION}:`;
    this.#log = log;
  }

  get problem(): string | undefined {
    return this.#problem;
  }

  /** Connects if need be. Resolves to a name for this run of the server, or to undefined when it is away. */
  async connect(): Promise<string | undefined> {
    if (this.#connected) return this.#connected.server;
    let client: Client | undefined;
    try {
      client = newClient(this.#url);
      // The same error also fails the command in flight, or the next one.
      client.on('error', () => undefined);
      this.#connected = { client, server: await inTime(greet(client)) };
    } catch (error) {
      this.#fail(client, error);
    }
    return this.#connected?.server;
  }

  /** Resolves to undefined when Redis is away, in which case the script may or may not have run. */
  async run<T>(script: keyof typeof SCRIPTS, request: object, answer: ZodType<T>): Promise<T | undefined> {
    const client = this.#connected?.client;
    if (!client) return undefined;
    try {
      const json = JSON.stringify(request);
      const text = await inTime(client.evalSha(DIGESTS[script], { keys: [this.#prefix], arguments: [json] }));
      const value = answer.safeParse(typeof text === 'string' ? JSON.parse(text) : undefined);
      if (!value.success) throw new Error(`the keys under ${this.#prefix} hold something unexpected`);
      if (this.#problem) this.#log.info('Redis is back');
      this.#problem = undefined;
      return value.data;
    } catch (error) {
      if (client === this.#connected?.client) this.#fail(client, error);
      return undefined;
    }
  }

  close(): void {
    if (this.#connected?.client.isOpen) this.#connected.client.destroy();
    this.#connected = undefined;
  }

  #fail(client: Client | undefined, error: unknown): void {
    if (client?.isOpen) client.destroy();
    this.#connected = undefined;
    const url = URL.canParse(this.#url) ? new URL(this.#url) : undefined;
    let reason = messageOf(error);
    // A server that does not know AUTH repeats its arguments.
    if (url?.password) reason = reason.replaceAll(unescape(url.password), '***');
    const problem =
      `Redis at ${url?.host || 'redis.url'} is away (${reason}): ` +
      'serving on the slots already held, and counting bytes to settle later';
    if (!this.#problem) this.#log.warn(problem);
    this.#problem = problem;
  }
}

async function greet(client: Client): Promise<string> {
  await client.connect();
  const [info] = await Promise.all([
    // Some access lists forbid INFO. A restart then shows only by missing keys or by the silence.
    client.info('server').catch(() => ''),
    ...Object.values(SCRIPTS).map((script) => client.scriptLoad(script)),
  ]);
  return /^run_id:(\w+)/m.exec(info)?.[1] ?? 'unknown';
}

async function inTime<T>(work: Promise<T>): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new Error(`no answer in ${TIMEOUT / 1000} s`)), TIMEOUT);
  });
  try {
    return await Promise.race([work, late]);
  } finally {
    clearTimeout(timer);
  }
}

function sha1(text: string): string {
  return createHash('sha1').update(text).digest('hex');
}
