import type { Pace } from '../access/grant.js';
import { Block, type BlockStream } from '../protocol/block.js';
import { HOLD_LIMIT, type Reply } from '../protocol/exchange.js';
import type { Budget } from './budget.js';
import type { Channel } from './channel.js';

/**
 * A write shows progress only when it completes, so its size follows the client's speed: large for a fast
 * client, which saves system calls, and small for a slow one, which would otherwise look stalled.
 */
const WRITE_SIZE = { least: 32 * 1024, first: 256 * 1024, most: HOLD_LIMIT };
const QUICK_WRITE = 100;
const SLOW_WRITE = 1000;

/** A command's place in the order of replies. */
export interface Slot {
  /** What is still to be written; undefined until the reply is known. */
  chunks: (string | Buffer)[] | undefined;
  body: Block | BlockStream | undefined;
  /** The user whose memory it holds, and how much. */
  user: string;
  held: number;
  /** Called once it is written, before anything behind it is. */
  written: (() => void) | undefined;
  /** Called if its stream broke before any of it was written. It then waits for another reply. */
  again: (() => void) | undefined;
}

export interface OutboxOwner {
  readonly pace: Pace | undefined;
  onSent(bytes: number): void;
  onRoom(): void;
  /** A reply broke off after a part of it was written. */
  onBroken(): void;
}

/** Writes one session's replies in the order of its commands. */
export class Outbox {
  /** The memory that its finished replies hold. */
  held = 0;
  /** When the write in progress began, or 0. */
  writingSince = 0;
  #slots: Slot[] = [];
  /** Those wholly inside the write in progress. */
  #leaving: Slot[] = [];
  #filled = 0;
  #state: 'idle' | 'busy' | 'closed' = 'idle';
  #writeSize = WRITE_SIZE.first;
  /** The part of a stream that is being written. */
  #part: Block | undefined;
  readonly #channel: Channel;
  readonly #budget: Budget;
  readonly #owner: OutboxOwner;

  constructor(channel: Channel, budget: Budget, owner: OutboxOwner) {
    this.#channel = channel;
    this.#budget = budget;
    this.#owner = owner;
  }

  get size(): number {
    return this.#slots.length + this.#leaving.length;
  }

  /** Slots that wait for their reply. */
  get unfilled(): number {
    return this.#slots.length - this.#filled;
  }

  get awaitsOrder(): boolean {
    return this.#filled > 0 && this.#slots[0]?.chunks === undefined;
  }

  reserve(user: string): Slot {
    const slot = { chunks: undefined, body: undefined, user, held: 0, written: undefined, again: undefined };
    this.#slots.push(slot);
    return slot;
  }

  /** Takes over the reply's body. */
  fill(slot: Slot, { line, body }: Reply): void {
    if (this.#state === 'closed') return body?.release();
    const status = statusOf(line);
    slot.chunks = body instanceof Block ? [status, ...body.pieces] : [status];
    slot.body = body;
    this.#filled++;
    if (body) this.#hold(slot, body instanceof Block ? body.footprint : HOLD_LIMIT);
    this.#flush();
  }

  /** Drops all that is not written. Bytes inside a write in progress must be of no use to anyone by now. */
  close(): void {
    this.#state = 'closed';
    this.#part?.release();
    this.#part = undefined;
    for (const slot of [...this.#leaving, ...this.#slots]) this.#empty(slot);
    this.#leaving = [];
    this.#slots = [];
    this.#filled = 0;
  }

  #flush(): void {
    const first = this.#slots[0];
    if (this.#state !== 'idle' || !first?.chunks) return;
    this.#state = 'busy';
    if (first.body && !(first.body instanceof Block)) return void this.#relay(first, first.body);

    const { pace } = this.#owner;
    const limit = Math.min(this.#writeSize, pace?.slice ?? Infinity);
    const batch: (string | Buffer)[] = [];
    let bytes = 0;
    for (let slot: Slot | undefined = first; slot?.chunks && bytes < limit; slot = this.#slots[0]) {
      if (slot.body && !(slot.body instanceof Block)) break;
      bytes += moveChunks(slot.chunks, batch, limit - bytes);
      if (slot.chunks.length > 0) break;
      this.#leave(slot);
      if (slot.written) break;
    }
    const wait = pace?.book(bytes) ?? 0;
    if (wait > 0) setTimeout(() => this.#write(batch, bytes, this.#finishWrite), wait).unref();
    else this.#write(batch, bytes, this.#finishWrite);
  }

  #write(batch: readonly (string | Buffer)[], bytes: number, done: () => void): void {
    if (this.#state === 'closed') return;
    this.#owner.onSent(bytes);
    const written = (): void => {
      this.#adapt(bytes, performance.now() - this.writingSince);
      this.writingSince = 0;
      done();
    };
    // Waiting for the callback lets replies behind this one share a write. With none, it only costs time.
    if (this.#slots.length > 0) {
      this.#channel.write(batch, written);
    } else if (this.#channel.tryWrite(batch, written)) {
      this.#adapt(bytes, 0);
      return done();
    }
    this.writingSince = performance.now();
  }

  #adapt(bytes: number, took: number): void {
    if (took > SLOW_WRITE) this.#writeSize = Math.max(WRITE_SIZE.least, this.#writeSize / 4);
    else if (took < QUICK_WRITE && bytes >= this.#writeSize)
      this.#writeSize = Math.min(WRITE_SIZE.most, bytes * 2);
  }

  readonly #finishWrite = (): void => {
    if (this.#state === 'closed') return;
    const written = this.#leaving.at(-1)?.written;
    for (const slot of this.#leaving) this.#empty(slot);
    this.#leaving.length = 0;
    this.#state = 'idle';
    written?.();
    this.#flush();
    this.#owner.onRoom();
  };

  /** Writes the next part of a stream, and goes on until its end. */
  async #relay(slot: Slot, stream: BlockStream): Promise<void> {
    const status = slot.chunks?.splice(0) ?? [];
    let part: Block | undefined;
    try {
      part = await stream.read(this.#writeSize);
    } catch {
      if (this.#state === 'closed') return;
      if (status.length === 0 || !slot.again) return this.#owner.onBroken();
      this.#empty(slot);
      slot.chunks = undefined;
      this.#filled--;
      this.#state = 'idle';
      return slot.again();
    }
    if (this.#state === 'closed') return part?.release();
    if (!part) {
      this.#leave(slot);
      return this.#finishWrite();
    }
    this.#part = part;
    const bytes = part.length + (status[0]?.length ?? 0);
    // Waiting here would hold the provider's connection, so the user's next replies wait instead.
    this.#owner.pace?.book(bytes);
    this.#write([...status, ...part.pieces], bytes, () => {
      this.#part?.release();
      this.#part = undefined;
      if (this.#state !== 'closed') void this.#relay(slot, stream);
    });
  }

  #leave(slot: Slot): void {
    this.#slots.shift();
    this.#filled--;
    this.#leaving.push(slot);
  }

  #hold(slot: Slot, bytes: number): void {
    slot.held += bytes;
    this.held += bytes;
    this.#budget.changeReplies(slot.user, bytes);
  }

  #empty(slot: Slot): void {
    slot.body?.release();
    slot.body = undefined;
    if (slot.held > 0) this.#hold(slot, -slot.held);
  }
}

/** An empty line is a close with no reply. Thunderbird needs text after the code. */
function statusOf(line: string): string {
  return line.length > 4 ? `${line}\r\n` : line && `${line.trim()} ${line.startsWith('2') ? 'OK' : 'No'}\r\n`;
}

/** Moves about `room` bytes, and says how many. A status line is never cut. */
function moveChunks(from: (string | Buffer)[], to: (string | Buffer)[], room: number): number {
  let moved = 0;
  for (let chunk = from[0]; chunk !== undefined && moved < room; chunk = from[0]) {
    if (typeof chunk !== 'string' && chunk.length > room - moved) {
      to.push(chunk.subarray(0, room - moved));
      from[0] = chunk.subarray(room - moved);
      return room;
    }
    from.shift();
    moved += chunk.length;
    const previous = to.at(-1);
    if (typeof chunk === 'string' && typeof previous === 'string') to[to.length - 1] = previous + chunk;
    else to.push(chunk);
  }
  return moved;
}
