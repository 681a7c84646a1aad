import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { pipeline } from 'node:stream';
import { cleanUp } from './cleanup.js';

/** A server on loopback that notes where its callers come from, and ends with the test. */
export async function listen(serve: (socket: Socket) => unknown, host = '127.0.0.1', port = 0) {
  const sockets: Socket[] = [];
  const callers: (string | undefined)[] = [];
  const server = createServer({ noDelay: true }, (socket) => {
    sockets.push(socket.on('error', () => {}));
    callers.push(socket.remoteAddress);
    serve(socket);
  });
  await once(server.listen(port, host), 'listening');
  const stop = () => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
  cleanUp(stop);
  return { port: (server.address() as AddressInfo).port, callers, stop };
}

export function relayTo(port: number) {
  return (socket: Socket) =>
    pipeline(socket, connect({ port, host: '127.0.0.1', noDelay: true }), socket, () => {});
}
