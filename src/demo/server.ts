import { once } from 'node:events';
import { createServer, type Socket } from 'node:net';
import { pipeline } from 'node:stream/promises';
import { encodeAnswer, type Answer } from './answer.js';
import { Reader, type ReaderOptions } from './reader.js';
import type { NewsStore } from './store.js';

/** For a line and for an article. */
const MOST_INPUT = 32 * 1024 * 1024;
const MOST_CONNECTIONS = 100;

export interface NewsServer {
  readonly port: number;
  stop(): Promise<void>;
}

/** Serves the store on a free loopback port. */
export async function startNewsServer(store: NewsStore, options: ReaderOptions = {}): Promise<NewsServer> {
  const sockets = new Set<Socket>();
  const server = createServer({ noDelay: true, allowHalfOpen: true }, (socket) => {
    sockets.add(socket);
    socket.once('close', () => sockets.delete(socket));
    const input = socket.setEncoding('latin1').iterator({ destroyOnReturn: false });
    // A failure concerns only this connection, which the pipeline has closed by then.
    pipeline(converse(new Reader(store, options), input), socket).then(
      () => socket.destroy(),
      () => socket.destroy(),
    );
  });
  server.maxConnections = MOST_CONNECTIONS;
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const address = server.address();
  if (address === null || typeof address === 'string') throw new Error('The news server has no port');
  return {
    port: address.port,
    async stop() {
      for (const socket of sockets) socket.destroy();
      await once(server.close(), 'close');
    },
  };
}

async function* converse(reader: Reader, input: AsyncIterable<string>): AsyncGenerator<Buffer> {
  let answer: Answer = reader.greeting();
  yield encodeAnswer(answer);
  let rest = '';
  let article = '';
  for await (const text of input) {
    const lines = text.split('\n');
    lines[0] = rest + lines[0];
    rest = lines.pop() ?? '';
    for (const line of lines) {
      if (answer.receive && line !== '.\r') {
        article += `${line}\n`;
        continue;
      }
      answer = answer.receive?.(Buffer.from(article, 'latin1')) ?? reader.answer(line.replace(/\r$/, ''));
      article = '';
      yield encodeAnswer(answer);
      if (answer.closes) return;
    }
    if (rest.length + article.length > MOST_INPUT) {
      yield encodeAnswer({ line: '400 A line or an article is over 32 MiB' });
      return;
    }
  }
}
