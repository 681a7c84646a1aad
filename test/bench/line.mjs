// A line with distance and speed limits, for the provider. It is computed as a fluid, exactly, and the sockets
// are brought up to date at each tick and whenever a reply begins or ends. So a late timer delays bytes but
// costs no bandwidth. The whole round trip is charged on the way to the provider, which a client can't tell.

const TICK = 10;
/** What arrives at once when a reply begins. */
const SEGMENT = 1460;
/** Stands for "no limit" in the arithmetic, in bytes a second. */
const UNLIMITED = 1e13;
/** A connection whose client has left this much unread takes no share of the line. */
const STALLED = 1_000_000;

/** One connection. It answers one command at a time, so a slow one holds up all behind it. */
class Flow {
  /** In bytes a second. */
  speed = UNLIMITED;
  /** Its present share of the line, in bytes a millisecond. */
  rate = 0;
  beginsAt = Infinity;
  closesAt = Infinity;
  #line;
  #socket;
  #count;
  #replies = [];
  #carried = 0;
  #written = 0;

  constructor(line, socket, count) {
    this.#line = line;
    this.#socket = socket;
    this.#count = count;
    // The provider goes on sending until it hears of the close.
    socket.on('close', () => {
      this.closesAt = performance.now() + line.roundTrip;
    });
  }

  /** `lookup` is the time that the provider needs before it can begin. */
  reply(text, pieces = [], lookup = 0) {
    const all = [Buffer.from(text, 'latin1'), ...pieces];
    const length = all.reduce((sum, piece) => sum + piece.length, 0);
    const heardAt = performance.now() + this.#line.roundTrip;
    if (this.#replies.push({ pieces: all, length, heardAt, lookup }) === 1) this.beginsAt = heardAt + lookup;
  }

  flush() {
    this.#line.advance();
  }

  get stalled() {
    return this.#socket.writableLength > STALLED;
  }

  endsAt(time) {
    return time + (this.#replies[0].length - this.#carried) / this.rate;
  }

  carry(from, to) {
    if (this.endsAt(from) > to) {
      this.#carried += this.rate * (to - from);
      if (this.#written === 0) this.write();
      return;
    }
    this.#carried = this.#replies[0].length;
    this.write();
    this.#replies.shift();
    this.#carried = this.#written = 0;
    const [next] = this.#replies;
    this.beginsAt = next ? Math.max(to, next.heardAt) + next.lookup : Infinity;
  }

  write() {
    const { pieces, length } = this.#replies[0];
    let owed = Math.min(length, Math.max(SEGMENT, Math.floor(this.#carried))) - this.#written;
    this.#written += owed;
    this.#count(owed);
    if (!this.#socket.writable) return;
    this.#socket.cork();
    while (owed > 0) {
      const part = pieces[0].subarray(0, owed);
      this.#socket.write(part);
      owed -= part.length;
      if (part.length === pieces[0].length) pieces.shift();
      else pieces[0] = pieces[0].subarray(part.length);
    }
    this.#socket.uncork();
  }
}

export class Line {
  #total;
  #flows = new Set();
  #time = 0;
  #tickAt = 0;
  #timer;

  /** `roundTrip` is in milliseconds, and `total` in bytes a second. */
  constructor({ roundTrip, total = UNLIMITED }) {
    this.roundTrip = roundTrip;
    this.#total = total;
  }

  /** `count` is told of all bytes that cross the line. */
  attach(socket, count) {
    const flow = new Flow(this, socket, count);
    this.#flows.add(flow);
    return flow;
  }

  advance = () => {
    const now = performance.now();
    let sending = this.#share();
    while (this.#time < now) {
      const until = Math.min(now, this.#nextEvent(sending));
      for (const flow of sending) flow.carry(this.#time, until);
      this.#time = until;
      sending = this.#share();
    }
    if (now >= this.#tickAt) {
      this.#tickAt = now + TICK;
      for (const flow of sending) flow.write();
    }
    clearTimeout(this.#timer);
    const busy = [...this.#flows].some((flow) => flow.beginsAt < Infinity);
    const wakeAt = Math.min(this.#tickAt, this.#nextEvent(sending));
    if (busy) this.#timer = setTimeout(this.advance, Math.ceil(wakeAt - now));
  };

  /** Gives equal shares to the flows that are sending; what a slow one can't use goes to the others. */
  #share() {
    const sending = [];
    for (const flow of this.#flows) {
      if (flow.closesAt <= this.#time) this.#flows.delete(flow);
      else if (flow.beginsAt <= this.#time && !flow.stalled) sending.push(flow);
    }
    sending.sort((a, b) => a.speed - b.speed);
    let left = this.#total;
    for (const [index, flow] of sending.entries()) {
      const share = Math.min(flow.speed, left / (sending.length - index));
      flow.rate = share / 1000;
      left -= share;
    }
    return sending;
  }

  #nextEvent(sending) {
    let next = Infinity;
    for (const flow of sending) next = Math.min(next, flow.endsAt(this.#time), flow.closesAt);
    for (const flow of this.#flows) if (flow.beginsAt > this.#time) next = Math.min(next, flow.beginsAt);
    return next;
  }
}
