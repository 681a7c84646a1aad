import { expect, test } from 'vitest';
import { createCertificate } from '../support/certificates.js';
import { account, ALICE, startSite } from './site.js';

// The addresses in these headers are only text: every socket is on loopback.
const BALANCER = '127.0.0.1';
const v1 = (source) =>
  `PROXY ${source.includes(':') ? `TCP6 ${source} ::1` : `TCP4 ${source} 127.0.0.1`} 40000 119\r\n`;

function v2(versionAndCommand, family, hex) {
  const rest = Buffer.from(hex.replaceAll(' ', ''), 'hex');
  const sizes = [versionAndCommand, family, rest.length >> 8, rest.length & 0xff];
  return Buffer.concat([Buffer.from('\r\n\r\n\0\r\nQUIT\n'), Buffer.from(sizes), rest]);
}
const V2_IPV4 = 'c0000207 7f000001 9c40 0077';
const V2_IPV6 = `20010db8${'0'.repeat(23)}7 ${'0'.repeat(31)}1 9c40 0077`;

const balancedSite = (config = {}, listener = {}) =>
  startSite({ listen: [{ host: '127.0.0.1', port: 0, proxy_protocol: [BALANCER], ...listener }], ...config });

test.each([
  ['v1, IPv4', v1('192.0.2.7'), '192.0.2.7'],
  ['v1, IPv6', v1('2001:db8::7'), '2001:db8::7'],
  ['v1, IPv4 within IPv6', v1('::ffff:192.0.2.7'), '192.0.2.7'],
  ['v1, unknown', 'PROXY UNKNOWN\r\n', BALANCER],
  ['v2, IPv4', v2(0x21, 0x11, V2_IPV4), '192.0.2.7'],
  ['v2, IPv6', v2(0x21, 0x21, V2_IPV6), '2001:db8::7'],
  [
    'v2, IPv4 within IPv6',
    v2(0x21, 0x21, `${'0'.repeat(20)}ffffc0000207 ${'0'.repeat(31)}1 9c40 0077`),
    '192.0.2.7',
  ],
  ['v2 with an extension', v2(0x21, 0x11, `${V2_IPV4} 04 0003 000000`), '192.0.2.7'],
  ["v2, the balancer's own check", v2(0x20, 0, ''), BALANCER],
])('%s gives the address, byte by byte or with a command behind it', async (_, header, address) => {
  const { proxy } = await balancedSite();
  const slow = await proxy.connect({ greeting: false });
  for (const byte of Buffer.from(header)) {
    await slow.flush(Buffer.of(byte));
    await new Promise(setImmediate);
  }
  expect((await slow.read()).code).toBe(200);
  const eager = await proxy.connect({
    preamble: Buffer.concat([Buffer.from(header), Buffer.from('HELP\r\n')]),
  });
  expect((await eager.read()).code).toBe(100);
  expect(await proxy.sessions()).toMatchObject([{ address }, { address }]);
});

test('the address lists, guests and the throttle go by the address in the header', async () => {
  const { proxy } = await balancedSite({
    access: { deny: ['192.0.2.66'] },
    anonymous: { networks: ['192.0.2.1'] },
    users: [account(ALICE, { allow: ['192.0.2.0/24'] })],
    limits: { login_failures: 1 },
  });
  const from = (source) => proxy.connect({ preamble: v1(source) });
  const loginFrom = async (source, password = ALICE.password) =>
    (await (await from(source)).login('alice', password)).code;
  expect((await from('192.0.2.66')).greeting.code).toBe(502);
  expect(await (await from('192.0.2.1')).code('GROUP misc.test')).toBe(211);
  expect(await (await from('192.0.2.2')).code('GROUP misc.test')).toBe(480);
  expect(await loginFrom('198.51.100.1')).toBe(481);
  expect([
    await loginFrom('192.0.2.2', 'no'),
    await loginFrom('192.0.2.2'),
    await loginFrom('192.0.2.3'),
  ]).toEqual([481, 400, 281]);
});

test('a header from an unlisted address is only an unknown command', async () => {
  const { proxy } = await balancedSite({ anonymous: { networks: ['192.0.2.1'] } });
  const client = await proxy.connect({ localAddress: '127.0.0.2', preamble: v1('192.0.2.1') });
  expect([(await client.read()).code, await client.code('GROUP misc.test')]).toEqual([500, 480]);
  expect(await proxy.sessions()).toMatchObject([{ address: '127.0.0.2' }]);
});

test.each([
  ['a command', 'GROUP misc.test\r\n'],
  ['a bad address', v1('192.0.2.999')],
  ['an endless line', `PROXY TCP4 ${'1'.repeat(200)}`],
  ['another version', v2(0x31, 0x11, V2_IPV4)],
  ['too short an address', v2(0x21, 0x21, V2_IPV4)],
])('a balancer that sends %s in place of a header is not served', async (_, preamble) => {
  const { proxy } = await balancedSite();
  const client = await proxy.connect({ preamble, greeting: false });
  expect((await client.waitForClose()).toString()).not.toMatch(/^2/);
});

test('a balancer that sends nothing is not waited for long', async () => {
  const { proxy } = await balancedSite();
  expect((await (await proxy.connect({ greeting: false })).waitForClose()).toString()).not.toMatch(/^2/);
});

test('the header comes before the handshake of NNTPS', async () => {
  const { ca, certPath, keyPath } = await createCertificate();
  const { proxy } = await balancedSite({}, { tls: { cert: certPath, key: keyPath } });
  // Corked, so that the header and the handshake's first message arrive together.
  const client = await proxy.connect({ greeting: false });
  const { socket } = client;
  socket.cork();
  socket.write(v2(0x21, 0x11, V2_IPV4));
  const secured = client.handshake({ ca });
  socket.uncork();
  await secured;
  expect((await client.read()).code).toBe(200);
  expect(await proxy.sessions()).toMatchObject([{ address: '192.0.2.7', tls: true }]);
});
