import type { LookupFunction, Socket } from 'node:net';
import type { Writable } from 'node:stream';
import { connect as connectTls, TLSSocket, type ConnectionOptions, type SecureContext } from 'node:tls';
import { constants, createInflateRaw, type DeflateRaw, type InflateRaw } from 'node:zlib';
import type { BackendSettings } from '../../config/settings.js';
import { systemClock, type Clock } from '../../host/clock.js';
import { createDeflater } from '../../protocol/deflate.js';
import { FULL_RECORD, Slab, SLAB_SIZE } from '../../protocol/slab.js';
import { messageOf } from '../../protocol/text.js';
import { dialDirectly, dialThrough, tlsOptions } from './dial.js';
import type { RateLimiter } from '../../speed/rate-limiter.js';
import { ReadPacer, type Consumer } from '../../speed/read-pacer.js';

/** With less room than this left in a slab, the next read goes to a new one. */
const LEAST_ROOM = 16 * 1024;
const CHUNK_SIZE = 64 * 1024;
const QUIT_WAIT = 1000;

export interface LinkReceiver {
  /** The bytes are valid during the call, or for as long as the slab is retained. */
  bytes(slab: Slab, start: number, end: number): void;
  closed(reason: string): void;
}

export interface Traffic {
  received(bytes: number): void;
  sent(bytes: number): void;
}

/** How far a link got, for whoever must say why it failed. */
export interface Progress {
  /** `socks` until the SOCKS server has let it through, and `greeting` until its first command. */
  stage: 'socks' | 'greeting' | 'talking';
  /** Of the provider, once a direct connection is made. */
  address?: string;
  error?: unknown;
}

/** The time and the network that connections live in. Tests pass in simulated ones. */
export interface Environment {
  readonly clock: Clock;
  readonly dial: typeof dialDirectly;
}

export const SYSTEM: Environment = { clock: systemClock, dial: dialDirectly };

const DEAF: LinkReceiver = { bytes() {}, closed() {} };

/** Moves bytes to and from a provider, plain, encrypted or compressed, without understanding them. */
export class Link {
  receiver = DEAF;
  readonly clock: Clock;
  /** Resolves when the socket is closed: to true if the provider closed it in answer to QUIT. */
  readonly closed: Promise<boolean>;
  readonly progress: Progress = { stage: 'greeting' };
  #socket: Socket;
  #zlib: { inflate: InflateRaw; deflate: DeflateRaw } | undefined;
  #pacer: ReadPacer | undefined;
  /** Takes the reads while the slab takes what comes out of zlib or the pacer. */
  #input: Buffer | undefined;
  #paused = false;
  #slab = Slab.take();
  #filled = 0;
  /** Full records after `#filled`, which wait for the rest of their burst, at most until the loop turns. */
  #gathered = 0;
  #gathering = false;
  #state: 'open' | 'quitting' | 'closed' = 'open';
  #reason = 'the provider closed the connection';
  #markClosed: (orderly: boolean) => void = () => {};
  readonly #tls: ConnectionOptions;
  readonly #traffic: Traffic;

  constructor(
    settings: BackendSettings,
    trust: SecureContext | undefined,
    traffic: Traffic,
    lookup?: LookupFunction,
    { clock, dial } = SYSTEM,
  ) {
    this.clock = clock;
    this.#traffic = traffic;
    this.#tls = tlsOptions(settings, trust);
    this.closed = new Promise((resolve) => (this.#markClosed = resolve));
    if (settings.socks5) {
      this.progress.stage = 'socks';
      this.#reason = 'the provider or the SOCKS server closed the connection';
      this.#socket = dialThrough(settings.socks5, settings, {
        refused: (error) => (this.progress.error ??= error),
        through: () => {
          this.progress.stage = 'greeting';
          if (settings.tls === 'implicit') this.startTls(() => {});
          else this.#readByCopying(this.#socket);
        },
      });
    } else {
      const onread = {
        buffer: () =>
          this.#zlib || this.#pacer?.engaged
            ? (this.#input ??= Buffer.allocUnsafeSlow(CHUNK_SIZE))
            : this.#nextRoom(),
        callback: (length: number, buffer: Uint8Array) => this.#onRead(length, buffer),
      };
      this.#socket = dial(settings, this.#tls, { onread, lookup });
      this.#socket.once('connect', () => (this.progress.address = this.#socket.remoteAddress));
    }
    this.#socket.setNoDelay(true);
    this.#watch(this.#socket);
  }

  get certificateRefused(): boolean {
    const socket = this.#socket;
    return socket instanceof TLSSocket && !!this.#tls.rejectUnauthorized && !!socket.authorizationError;
  }

  get tlsSocket(): TLSSocket | undefined {
    return this.#socket instanceof TLSSocket ? this.#socket : undefined;
  }

  /** Nothing may be written until `secured` is called, as the certificate is not yet checked. */
  startTls(secured: () => void): void {
    this.#socket.removeAllListeners('data');
    this.#socket = connectTls({ ...this.#tls, socket: this.#socket }, secured);
    this.#readByCopying(this.#socket);
    this.#watch(this.#socket);
  }

  get compressed(): boolean {
    return this.#zlib !== undefined;
  }

  compress(): void {
    const zlib = {
      // The stream has no last block: it ends with the connection.
      inflate: createInflateRaw({ chunkSize: CHUNK_SIZE, finishFlush: constants.Z_SYNC_FLUSH }),
      deflate: createDeflater(),
    };
    this.#zlib = zlib;
    zlib.inflate.on('data', (chunk: Buffer) => this.#copyIn(chunk));
    zlib.inflate.on('drain', () => this.#regulate());
    zlib.inflate.on('error', (error) => this.destroy(`bad compressed data: ${error.message}`));
    zlib.deflate.on('error', (error) => this.destroy(error.message));
    zlib.deflate.pipe(this.#socket);
  }

  /** From now on, what is read counts toward the speed limit. */
  limit(limiter: RateLimiter, consumer: Consumer): void {
    this.#pacer = new ReadPacer(limiter, consumer, {
      pass: (bytes) => this.#take(bytes),
      changed: () => this.#regulate(),
    });
  }

  write(data: string | Buffer, written?: () => void): void {
    if (this.#state !== 'open') return;
    this.progress.stage = 'talking';
    this.#traffic.sent(data.length);
    const sink: Writable = this.#zlib?.deflate ?? this.#socket;
    sink.write(data, 'latin1', written);
  }

  pause(): void {
    this.#paused = true;
    (this.#zlib?.inflate ?? this.#socket).pause();
  }

  resume(): void {
    this.#paused = false;
    if (this.#zlib) this.#zlib.inflate.resume();
    else this.#regulate();
  }

  /** Providers go on counting a socket that vanished, so say goodbye and let them close it. */
  quit(): void {
    if (this.#state !== 'open') return;
    this.receiver = DEAF;
    this.write('QUIT\r\n');
    this.#state = 'quitting';
    this.#dropPacer();
    this.resume();
    const timer = this.clock.after(QUIT_WAIT, () => this.destroy('no answer to QUIT'));
    void this.closed.then(() => timer.cancel());
  }

  destroy(reason: string): void {
    const { receiver } = this;
    this.receiver = DEAF;
    this.#state = 'closed';
    this.#dropPacer();
    this.#socket.destroy();
    this.#zlib?.inflate.destroy();
    this.#zlib?.deflate.destroy();
    receiver.closed(reason);
  }

  #watch(socket: Socket): void {
    socket.on('error', (error) => {
      this.progress.error ??= error;
      this.#reason = messageOf(error).trim();
    });
    socket.on('close', () => {
      if (socket !== this.#socket) return;
      this.#passGathered();
      if (this.#pacer?.waiting) this.#take(this.#pacer.empty());
      const finish = (): void => {
        const orderly = this.#state === 'quitting';
        this.destroy(this.#reason);
        // Only now: TLS can still write into the read buffer of a socket that was just destroyed.
        this.#slab.release();
        this.#markClosed(orderly);
      };
      // The provider's last words may still be on their way through zlib.
      const inflate = this.#zlib?.inflate;
      if (inflate && !inflate.destroyed && !inflate.isPaused()) inflate.once('close', finish).end();
      else finish();
    });
  }

  /** Node offers no `onread` on an upgraded socket, and the SOCKS handshake needs `data` events. */
  #readByCopying(socket: Socket): void {
    socket.on('data', (chunk: Buffer) =>
      this.#pacer?.engaged ? this.#pacer.push(chunk) : this.#take(chunk),
    );
  }

  #nextRoom(): Uint8Array {
    if (this.#gathered > 0) return this.#slab.from(this.#filled + this.#gathered);
    if (!this.#slab.shared) {
      this.#filled = 0;
    } else if (SLAB_SIZE - this.#filled < LEAST_ROOM) {
      this.#slab.release();
      this.#slab = Slab.take();
      this.#filled = 0;
    }
    return this.#filled === 0 ? this.#slab.bytes : this.#slab.from(this.#filled);
  }

  #onRead(length: number, buffer: Uint8Array): boolean {
    if (!this.#pacer?.engaged && !this.#zlib && buffer !== this.#input) {
      this.#gathered += length;
      // TLS hands over one record at a time. More usually follows a full one, and is cheaper to parse together.
      if (length !== FULL_RECORD || buffer.length - length < LEAST_ROOM) this.#passGathered();
      else this.#gather();
      return true;
    }
    this.#passGathered();
    // zlib reads it later, and a read that went into the slab is about to be written over.
    const read = Buffer.from(buffer.buffer, buffer.byteOffset, length);
    const chunk = this.#zlib || buffer !== this.#input ? Buffer.from(read) : read;
    if (this.#pacer?.engaged) this.#pacer.push(chunk);
    else this.#take(chunk);
    return true;
  }

  #gather(): void {
    if (!this.#gathering) this.clock.soon(this.#endGathering);
    this.#gathering = true;
  }

  readonly #endGathering = (): void => {
    this.#gathering = false;
    this.#passGathered();
  };

  #passGathered(): void {
    const length = this.#gathered;
    if (length === 0) return;
    this.#gathered = 0;
    this.#traffic.received(length);
    this.#deliver(length);
  }

  #take(chunk: Buffer): void {
    this.#traffic.received(chunk.length);
    if (!this.#zlib) this.#copyIn(chunk);
    else if (!this.#zlib.inflate.write(chunk)) this.#socket.pause();
  }

  /** Reads from the socket only while nothing behind it is full. */
  #regulate(): void {
    const full = this.#zlib ? this.#zlib.inflate.writableNeedDrain : this.#paused;
    if (full || this.#pacer?.waiting) this.#socket.pause();
    else this.#socket.resume();
  }

  /** What it held was fetched all the same, and counts toward the quota. */
  #dropPacer(): void {
    if (this.#pacer?.waiting) this.#traffic.received(this.#pacer.empty().length);
    this.#pacer = undefined;
  }

  #copyIn(chunk: Buffer): void {
    for (let at = 0; at < chunk.length && this.#state === 'open';) {
      const length = chunk.copy(this.#nextRoom(), 0, at);
      at += length;
      this.#deliver(length);
    }
  }

  #deliver(length: number): void {
    const start = this.#filled;
    this.#filled += length;
    this.receiver.bytes(this.#slab, start, this.#filled);
  }
}
