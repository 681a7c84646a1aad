// A news server that does as little as it can, in a process of its own.
import { once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import { answerCalls } from './calls.mjs';
import { activePieces, bodyPieces, firstLine } from './content.mjs';

const PACED_SLICE = 64 * 1024;
const MOST_UNSENT = 4_000_000;
const CAPABILITIES = '101 Capabilities\r\nVERSION 2\r\nREADER\r\nAUTHINFO USER\r\nLIST ACTIVE\r\n.\r\n';
const input = Buffer.allocUnsafe(64 * 1024);

let settings;
let served = 0;

/** Each command is answered a round trip after its own arrival, so pipelined ones wait side by side. */
class Connection {
  #socket;
  #rest = '';
  #text = '';
  #output = [];
  #freeAt = 0;
  #waiting = false;

  constructor(accepted) {
    if (accepted.encrypted) {
      this.#socket = accepted.on('data', (chunk) => this.#read(chunk.latin1Slice()));
    } else {
      // A server cannot ask for `onread`, so the handle moves to a socket that has it.
      const onread = { buffer: input, callback: (length) => this.#read(input.latin1Slice(0, length)) };
      this.#socket = new net.Socket({ handle: accepted._handle, onread }).resume();
    }
    this.#socket.on('error', () => this.#socket.destroy()).write('200 Benchmark provider\r\n');
  }

  #read(text) {
    const lines = (this.#rest + text).split('\r\n');
    this.#rest = lines.pop();
    for (const line of lines) this.#answer(line);
    this.#queue();
    if (!this.#waiting) this.#send();
  }

  #answer(line) {
    const argument = line.slice(line.indexOf(' ') + 1);
    if (line.startsWith('STAT <')) {
      served++;
      this.#text += `223 0 ${argument}\r\n`;
    } else if (line.startsWith('BODY <')) {
      served++;
      this.#text += `222 0 ${argument}\r\n${firstLine(argument)}`;
      this.#queue(bodyPieces(argument));
    } else if (line === 'LIST' || line === 'LIST ACTIVE') {
      served++;
      this.#text += '215 Groups\r\n';
      this.#queue(activePieces(settings.groups));
    } else {
      this.#text += otherReply(line, argument);
    }
  }

  #queue(pieces = []) {
    const { roundTrip, bandwidth } = settings;
    if (roundTrip) this.#freeAt = Math.max(this.#freeAt, performance.now() + roundTrip);
    if (this.#text) this.#output.push({ at: this.#freeAt, data: this.#text });
    this.#text = '';
    for (const piece of pieces) {
      const step = bandwidth ? PACED_SLICE : piece.length;
      for (let start = 0; start < piece.length; start += step) {
        const data = bandwidth ? piece.subarray(start, start + step) : piece;
        if (bandwidth) this.#freeAt += (1000 * data.length) / bandwidth;
        this.#output.push({ at: this.#freeAt, data });
      }
    }
  }

  #send = () => {
    const socket = this.#socket;
    const output = this.#output;
    if (socket.destroyed) return;
    const now = settings.roundTrip ? performance.now() : 0;
    const several = output.length > 1;
    let sent = 0;
    if (several) socket.cork();
    while (sent < output.length && output[sent].at <= now && socket.writableLength < MOST_UNSENT) {
      socket.write(output[sent++].data, 'latin1');
    }
    if (several) socket.uncork();
    output.splice(0, sent);
    this.#waiting = output.length > 0;
    if (!this.#waiting) return;
    if (socket.writableNeedDrain) socket.once('drain', this.#send);
    else setTimeout(this.#send, output[0].at - now);
  };
}

function otherReply(line, argument) {
  if (line.startsWith('GROUP ')) return `211 1000 1 1000 ${argument}\r\n`;
  if (line.startsWith('AUTHINFO USER ')) return '381 Password\r\n';
  if (line.startsWith('AUTHINFO PASS ')) return '281 Welcome\r\n';
  if (line === 'MODE READER') return '200 Reader\r\n';
  if (line === 'CAPABILITIES') return CAPABILITIES;
  if (line === 'DATE') return '111 20250101000000\r\n';
  return line === 'QUIT' ? '205 Bye\r\n' : '500 Unknown command\r\n';
}

answerCalls({
  /** `roundTrip` is in milliseconds; `bandwidth`, for each connection in bytes a second, needs one. */
  async listen(given) {
    settings = given;
    const server = settings.certificate
      ? tls.createServer({ ...settings.certificate, noDelay: true })
      : net.createServer({ noDelay: true, pauseOnConnect: true });
    server.on(settings.certificate ? 'secureConnection' : 'connection', (socket) => new Connection(socket));
    await once(server.listen({ host: '127.0.0.1', port: 0, backlog: 4096 }), 'listening');
    return server.address().port;
  },
  served: () => served,
});
