import { constants, deflateRawSync } from 'node:zlib';
import { describe, expect, test, vi } from 'vitest';
import { Access } from '../../src/access/access.js';
import { createCertificate } from '../support/certificates.js';
import { eventually, MiB, startRig, times } from './rig.js';

describe.each([
  ['NNTPS', false],
  ['STARTTLS', true],
])('%s', (_, starttls) => {
  async function connectSecurely(options = {}) {
    const { ca, certPath, keyPath } = await createCertificate();
    const tls = { cert: certPath, key: keyPath, starttls };
    const { proxy } = await startRig({ listen: [{ host: '127.0.0.1', port: 0, tls }] });
    const client = await proxy.connect({ greeting: starttls });
    const tcp = client.socket;
    if (starttls) await client.command('STARTTLS');
    const secure = await client.handshake({ ca, ...options });
    if (!starttls) await client.read();
    expect(await client.code('HELP')).toBe(100);
    return { proxy, tcp, secure };
  }

  test('a damaged record ends the session, so that nothing behind it piles up', async () => {
    const { proxy, tcp, secure } = await connectSecurely();
    // A client that read the alert might close by itself.
    secure.allowHalfOpen = true;
    secure.pause();
    tcp.write(Buffer.alloc(1000, 'not TLS'));
    await eventually(() => proxy.sessions()).toEqual([]);
  });

  test('a client cannot make the proxy repeat the handshake', async () => {
    const { secure } = await connectSecurely({ maxVersion: 'TLSv1.2' });
    const outcome = new Promise((resolve) => secure.once('error', resolve).renegotiate({}, resolve));
    expect(String(await outcome)).toMatch(/no renegotiation/);
  });
});

test('a compressing script that closes its side after sending still gets every reply', async () => {
  const { provider, proxy } = await startRig();
  const client = await proxy.connect();
  await client.compress();
  const held = provider.hold('STAT');
  // More than the session reads ahead, so that some of it still waits in zlib at the close.
  const lines = times(100, (index) => `STAT <${index}@${'x'.repeat(400)}>\r\n`);
  client.socket.end(deflateRawSync(lines.join(''), { finishFlush: constants.Z_SYNC_FLUSH }));
  await held.reached();
  await (await proxy.connect()).pipeline(times(20, () => 'HELP'));
  held.release();
  expect(String(await client.waitForClose()).match(/^430 /gm)).toHaveLength(lines.length);
});

test("a load balancer's check that leaves while it is being admitted leaves no session", async () => {
  const { proxy } = await startRig({
    listen: [{ host: '127.0.0.1', port: 0, proxy_protocol: ['127.0.0.1'] }],
  });
  const header = 'PROXY TCP4 127.0.0.2 127.0.0.1 1 2\r\n';
  const other = await proxy.connect({ preamble: header });
  // Admission takes a while where it asks another process.
  const slow = vi.spyOn(Access.prototype, 'admit').mockImplementationOnce(async function (
    this: Access,
    address,
  ) {
    slow.mockRestore();
    for (let round = 0; round < 3; round++) await other.command('HELP');
    return this.admit(address);
  });
  const check = await proxy.connect({ greeting: false });
  check.socket.end(header);
  await check.waitForClose();
  expect(proxy.sessions()).toHaveLength(1);
});

test('an endless SASL response ends the session, as an endless command does', async () => {
  const client = await (await startRig()).proxy.connect();
  expect(await client.code('AUTHINFO SASL PLAIN')).toBe(383);
  client.write(Buffer.alloc(2 * MiB, 'x'));
  expect(String(await client.waitForClose())).toMatch(/^400 .+\r\n$/);
});
