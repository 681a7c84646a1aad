import { once } from 'node:events';
import { connect as connectTcp } from 'node:net';
import { connect as connectTls, type ConnectionOptions } from 'node:tls';
import { PATIENCE } from './changes.js';
import { cleanUp } from './cleanup.js';
import { bytesOf, Wire } from './wire.js';

export { ClosedError } from './wire.js';

/** RFC 3977 appendix C, and XGTITLE. 211 carries a block only after LISTGROUP. */
const BLOCK_CODES = new Set([100, 101, 215, 220, 221, 222, 224, 225, 230, 231, 282]);

export class Reply {
  readonly line: string;
  readonly code: number;
  /** As on the wire: dot-stuffed, without the terminator. */
  readonly block: Buffer | undefined;

  constructor(line: string, block?: Buffer) {
    this.line = line;
    this.code = Number(line.slice(0, 3));
    this.block = block;
  }

  /** The block's lines, as wire text. */
  get lines() {
    return this.block?.toString('latin1').split('\r\n').slice(0, -1) ?? [];
  }
}

export interface ConnectOptions {
  host?: string;
  /** Any of 127.0.0.0/8, to stand for another machine. */
  localAddress?: string;
  /** Implicit TLS; usually `{ ca }`. */
  tls?: ConnectionOptions;
  /** Sent before anything else, TLS included: a PROXY protocol header, say. */
  preamble?: string | Buffer;
  /** False leaves the greeting unread. */
  greeting?: boolean;
  /** Logs in, and throws unless that succeeds. */
  login?: { username: string; password: string };
  /** How many milliseconds one read may take. */
  patience?: number;
}

/** A scripted client. Its strings are wire text, except for the names and passwords given to `login`. */
export class Client extends Wire {
  greeting = new Reply('');

  /** Sends the lines in one write and reads nothing. */
  send(...lines: string[]) {
    this.write(lines.map((line) => `${line}\r\n`).join(''));
  }

  /** The next reply, with its block. Only the reply to LISTGROUP needs `command`. */
  async read(command = '') {
    const line = await this.readLine();
    const code = Number(line.slice(0, 3));
    const hasBlock = BLOCK_CODES.has(code) || (code === 211 && /^\s*LISTGROUP/i.test(command));
    return new Reply(line, hasBlock ? await this.readBlock() : undefined);
  }

  command(line: string) {
    this.send(line);
    return this.read(line);
  }

  async code(line: string) {
    return (await this.command(line)).code;
  }

  async pipeline(lines: string[]) {
    this.write(lines.map((line) => `${line}\r\n`).join(''));
    const replies: Reply[] = [];
    for (const line of lines) replies.push(await this.read(line));
    return replies;
  }

  /** Resolves to the last reply. */
  async login(username: string, password: string) {
    const utf8 = (text: string) => Buffer.from(text).toString('latin1');
    const first = await this.command(`AUTHINFO USER ${utf8(username)}`);
    return first.code === 381 ? this.command(`AUTHINFO PASS ${utf8(password)}`) : first;
  }

  /**
   * Resolves to the last reply. A string is dot-stuffed and given CRLF line ends; a buffer is sent as it is.
   * Both get the terminator.
   */
  async post(article: string | Buffer, command = 'POST') {
    const invitation = await this.command(command);
    if (invitation.code !== 340 && invitation.code !== 335) return invitation;
    this.write(Buffer.concat([typeof article === 'string' ? toBlock(article) : article, bytesOf('.\r\n')]));
    return this.read();
  }

  async startTls(options: ConnectionOptions) {
    const reply = await this.command('STARTTLS');
    if (reply.code === 382) await this.handshake(options);
    return reply;
  }

  async handshake(options: ConnectionOptions) {
    const secure = this.upgrade((socket) => connectTls({ servername: 'localhost', ...options, socket }));
    await once(secure, 'secureConnect');
    return secure;
  }

  async compress() {
    const reply = await this.command('COMPRESS DEFLATE');
    if (reply.code === 206) this.deflate();
    return reply;
  }

  /** Stops taking bytes from the socket, as a stuck client would. */
  pause() {
    this.socket.pause();
  }

  resume() {
    this.socket.resume();
  }

  /** Says QUIT and waits until the server has closed. */
  async quit() {
    const reply = await this.command('QUIT');
    await this.waitForClose();
    return reply;
  }

  /** Vanishes without a word. */
  close() {
    this.socket.destroy();
  }
}

/** `target` is a port, or anything that has one. */
export async function connect(target: number | { port: number }, options: ConnectOptions = {}) {
  const { host = '127.0.0.1', localAddress, tls, preamble, greeting = true, login } = options;
  const port = typeof target === 'number' ? target : target.port;
  const socket = connectTcp({ host, port, localAddress, noDelay: true });
  const client = new Client(socket, options.patience ?? PATIENCE);
  // Weak, so that a long run does not keep every client that it has closed.
  closeInTheEnd(new WeakRef(client));
  await once(socket, 'connect');
  if (preamble) await client.flush(preamble);
  if (tls) await client.handshake(tls);
  if (greeting) client.greeting = await client.read();
  if (login) {
    const reply = await client.login(login.username, login.password);
    if (reply.code !== 281) throw new Error(`The login was answered with ${reply.line}`);
  }
  return client;
}

function closeInTheEnd(client: WeakRef<Client>) {
  cleanUp(() => client.deref()?.close());
}

/** Text as it stands in a block: dot-stuffed, with every line ending in CRLF. */
export function toBlock(text: string) {
  const lines = text.split(/\r?\n/);
  if (lines.at(-1) === '') lines.pop();
  return bytesOf(lines.map((line) => `${line.startsWith('.') ? '.' : ''}${line}\r\n`).join(''));
}

/** The text of an article for `post`. The headers given replace the usual ones; undefined removes one. */
export function articleText(headers: Record<string, string | undefined>, body = 'A test.') {
  const fields = Object.entries({ From: 'tester@example.test', Subject: 'A test', ...headers });
  return `${fields.flatMap(([name, value]) => (value === undefined ? [] : `${name}: ${value}\n`)).join('')}\n${body}`;
}
