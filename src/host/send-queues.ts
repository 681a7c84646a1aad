import { readFile } from 'node:fs/promises';

/** Local port, remote port and unacknowledged bytes, in hexadecimal, of an open or half-closed connection. */
const ROW = /^ *\d+: \w+:(\w{4}) \w+:(\w{4}) 0[18] (?!0{8})(\w{8}):/gm;

export interface Ports {
  localPort?: number | undefined;
  remotePort?: number | undefined;
}

/**
 * Resolves to a way to look up the bytes that the system still holds for a socket's peer. Sockets with the same
 * two ports are added up. Only Linux tells; elsewhere every answer is 0.
 */
export async function readSendQueues(): Promise<(socket: Ports) => number> {
  const queues = new Map<string, number>();
  for (const table of ['tcp', 'tcp6']) {
    const text = await readFile(`/proc/self/net/${table}`, 'latin1').catch(() => '');
    for (const [, ...fields] of text.matchAll(ROW)) {
      const [local, remote, bytes = 0] = fields.map((field) => parseInt(field, 16));
      const key = `${local} ${remote}`;
      queues.set(key, (queues.get(key) ?? 0) + bytes);
    }
  }
  return ({ localPort, remotePort }) => queues.get(`${localPort} ${remotePort}`) ?? 0;
}
