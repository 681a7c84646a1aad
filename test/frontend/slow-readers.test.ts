import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { test, vi } from 'vitest';
import { readSendQueues } from '../../src/host/send-queues.js';
import { cleanUp } from '../support/cleanup.js';
import { eventually, MiB, startRig } from './rig.js';

vi.mock('../../src/host/send-queues.js', { spy: true });

const FLOOD = 'BODY <large@a>\r\n'.repeat(500);

test('a write may outlast timeouts.write for as long as the system goes on sending', async () => {
  const { provider, proxy } = await startRig({ timeouts: { write: '1s' } });
  provider.addArticle({ id: '<large@a>', size: 500_000 });
  const [slow, stuck] = await Promise.all([proxy.connect(), proxy.connect()]);
  // How a real reader's window opens is up to the kernel, so the slow one's progress is staged.
  let left = MiB;
  let reading = true;
  vi.mocked(readSendQueues).mockResolvedValue(({ remotePort }) =>
    remotePort === slow.socket.localPort && reading ? --left : MiB,
  );
  cleanUp(() => void vi.mocked(readSendQueues).mockReset());
  const dropped = () => proxy.snapshot().counters.sessionsClosed['timeouts.write'];

  for (const client of [slow, stuck]) {
    client.pause();
    client.write(FLOOD);
  }
  // There are at most eight looks within the timeout.
  await eventually(() => MiB - left).toBeGreaterThan(10);
  await eventually(dropped).toBe(1);
  reading = false;
  await eventually(dropped).toBe(2);
});

test.each(['127.0.0.1', '::ffff:127.0.0.1'])(
  'the system tells what a socket on %s has yet to send',
  async (host) => {
    const server = createServer().listen(0, host);
    await once(server, 'listening');
    const client = connect((server.address() as AddressInfo).port, '127.0.0.1').pause();
    const [socket] = (await once(server, 'connection')) as [Socket];
    cleanUp(() => void [socket.destroy(), client.destroy(), server.close()]);
    const queued = async () => (await readSendQueues())(socket);

    socket.write(Buffer.alloc(16 * MiB));
    await eventually(async () => (await queued()) > 0).toBe(process.platform === 'linux');
    client.resume();
    await eventually(queued).toBe(0);
  },
);
