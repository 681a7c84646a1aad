import type { Socket } from 'node:net';
import { constants, createDeflateRaw, createInflateRaw, type DeflateRaw } from 'node:zlib';
import { Changes } from './changes.js';

/** Strings are wire text: one character for each byte. */
export const bytesOf = (data: string | Buffer) =>
  typeof data === 'string' ? Buffer.from(data, 'latin1') : data;

export class ClosedError extends Error {
  /** What had arrived of the line or block. */
  readonly partial: Buffer;

  constructor(partial: Buffer, cause?: Error) {
    const tail = JSON.stringify(partial.subarray(-80).toString('latin1'));
    super(`The connection closed with ${partial.length} bytes unread, ending in ${tail}`, { cause });
    this.partial = partial;
  }
}

/** Lines and blocks over a socket. It shares no code with src/, so that the two can check each other. */
export class Wire {
  socket: Socket;
  /** No more input will come. */
  closed = false;
  error: Error | undefined;
  readonly #changes = new Changes();
  readonly #patience: number;
  readonly #onChange: () => void;
  #buffer = Buffer.alloc(0);
  #start = 0;
  #end = 0;
  #deflate: DeflateRaw | undefined;
  #onData = (chunk: Buffer) => this.#append(chunk);
  #onEnd = () => this.#finish();

  constructor(socket: Socket, patience: number, onChange = () => {}) {
    this.socket = socket;
    this.#patience = patience;
    this.#onChange = onChange;
    this.#listen();
  }

  /** What has arrived and has not been read. */
  get unread() {
    return this.#buffer.subarray(this.#start, this.#end);
  }

  write(data: string | Buffer) {
    if (this.socket.writable) (this.#deflate ?? this.socket).write(bytesOf(data));
  }

  /** Resolves when the system has taken the bytes, or the connection has closed. */
  flush(data: string | Buffer) {
    return new Promise<void>((resolve) => {
      if (!this.socket.writable) return resolve();
      (this.#deflate ?? this.socket).write(bytesOf(data), () => resolve());
    });
  }

  /** Without its CRLF. A bare LF does not end a line. */
  async readLine() {
    const line = await this.#readThrough('a line', (bytes, from) => endOf(bytes, '\r\n', from));
    return line.toString('latin1', 0, line.length - 2);
  }

  /** Still dot-stuffed, without the terminator. */
  async readBlock() {
    const block = await this.#readThrough('a block', (bytes, from) =>
      bytes.toString('latin1', 0, 3) === '.\r\n' ? 3 : endOf(bytes, '\r\n.\r\n', from),
    );
    return block.subarray(0, -3);
  }

  readBytes(count: number) {
    return this.#readThrough(`${count} bytes`, (bytes) => (bytes.length >= count ? count : 0));
  }

  /** Resolves to what was left unread. */
  async waitForClose() {
    await this.#changes.until(
      () => this.closed,
      () => 'the connection to close',
      this.#patience,
    );
    return Buffer.from(this.unread);
  }

  /** Goes on over the socket that `wrap` makes of the present one. */
  upgrade<Secure extends Socket>(wrap: (socket: Socket) => Secure) {
    this.socket.removeAllListeners('data');
    const secure = wrap(this.socket);
    this.socket = secure;
    this.#listen();
    return secure;
  }

  /** RFC 8054: from here on, both directions are raw DEFLATE. */
  deflate() {
    const inflate = createInflateRaw({ finishFlush: constants.Z_SYNC_FLUSH });
    inflate.on('data', (chunk) => this.#append(chunk));
    inflate.on('error', (error) => this.socket.destroy(error));
    inflate.on('close', () => this.#finish());
    inflate.write(this.#take(this.unread.length));
    this.#onData = (chunk) => void inflate.write(chunk);
    this.#onEnd = () => void inflate.end();
    this.#deflate = createDeflateRaw({ flush: constants.Z_SYNC_FLUSH });
    this.#deflate.on('data', (chunk) => this.socket.writable && this.socket.write(chunk));
  }

  #listen() {
    this.socket.on('data', (chunk) => this.#onData(chunk));
    this.socket.on('error', (error) => (this.error ??= error));
    this.socket.on('end', () => this.#onEnd());
    this.socket.on('close', () => this.#onEnd());
  }

  #finish() {
    this.closed = true;
    this.#changes.report();
    this.#onChange();
  }

  #append(chunk: Buffer) {
    if (this.#end + chunk.length > this.#buffer.length) {
      const { unread } = this;
      this.#buffer = Buffer.allocUnsafe(2 * (unread.length + chunk.length));
      this.#end = unread.copy(this.#buffer);
      this.#start = 0;
    }
    this.#end += chunk.copy(this.#buffer, this.#end);
    this.#changes.report();
    this.#onChange();
  }

  #take(count: number) {
    return this.#buffer.subarray(this.#start, (this.#start += count));
  }

  /** `measure` gives the length of what is wanted, or 0 while it is incomplete. */
  #readThrough(what: string, measure: (bytes: Buffer, from: number) => number) {
    let searched = 0;
    const attempt = () => {
      const { unread } = this;
      const length = measure(unread, searched);
      if (length > 0) return this.#take(length);
      if (this.closed) throw new ClosedError(unread, this.error);
      searched = Math.max(0, unread.length - 4);
      return undefined;
    };
    return this.#changes.until(
      attempt,
      () => `${what}, with ${this.unread.length} bytes unread`,
      this.#patience,
    );
  }
}

function endOf(bytes: Buffer, ending: string, from: number) {
  const at = bytes.indexOf(ending, from, 'latin1');
  return at < 0 ? 0 : at + ending.length;
}
