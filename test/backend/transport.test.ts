import { once } from 'node:events';
import { connect as connectTcp, createServer, type AddressInfo } from 'node:net';
import { pipeline } from 'node:stream';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { ALICE, eventually, expectBody, MiB, startRig } from '../frontend/rig.js';
import { createCertificate } from '../support/certificates.js';
import { cleanUp } from '../support/cleanup.js';
import { articleText, connect, toBlock } from '../support/client.js';
import { startProvider } from '../support/provider.js';
import { startProxy } from '../support/proxy.js';

const KINDS = ['implicit', 'starttls'] as const;

afterEach(() => void vi.unstubAllEnvs());

test.each([undefined, ...KINDS].flatMap((tls) => [false, true].map((compress) => ({ tls, compress }))))(
  'articles of all sizes and posts pass unchanged with tls $tls and compress $compress',
  async ({ tls, compress }) => {
    const { provider, proxy } = await startRig({
      provider: { tls, compress, login: ALICE },
      backend: { compress },
    });
    const articles = [3, 700_000, 40_000, 300_000, 5 * MiB].map((size) => provider.addArticle({ size }));
    const client = await proxy.connect();
    const replies = await client.pipeline(articles.map(({ id }) => `BODY ${id}`));
    replies.forEach((reply, index) => expectBody(reply, articles[index]));
    const post = Buffer.concat([toBlock(articleText({ Newsgroups: 'a' })), articles[1].body]);
    expect((await client.post(post)).code).toBe(240);
    expect(provider.uploads[0].equals(post)).toBe(true);
    const [{ secure, compressed }, ...others] = provider.connections;
    expect([secure, compressed, others.length]).toEqual([tls !== undefined, compress, 0]);
  },
);

test('a provider that refuses COMPRESS is used without it', async () => {
  const { proxy } = await startRig({ backend: { compress: true } });
  expect(await (await proxy.connect()).code('BODY <1@a>')).toBe(222);
  expect(proxy.findLogs(/does not offer COMPRESS/)).toHaveLength(1);
});

describe.each(KINDS)('trust, with tls %s', (tls) => {
  test.each([
    ['from an unknown authority', {}, { tls_ca: undefined }, /verify|issuer/],
    ['for another name', { names: ['news.example.test'] }, {}, /set tls_name: news.example.test/],
    ['that has expired', { expired: true }, {}, /expired/],
  ])('a certificate %s is refused before any login is sent', async (_, options, backend, reason) => {
    const certificate = await createCertificate(options);
    const { provider, proxy, status } = await startRig({
      provider: { tls, certificate, login: ALICE },
      backend,
    });
    expect(await (await proxy.connect()).code('BODY <1@a>')).toBe(400);
    expect(status()).toMatchObject({ state: 'bad_certificate', reason: expect.stringMatching(reason) });
    expect(provider.received('AUTHINFO')).toEqual([]);
  });

  test('tls_verify: false takes any certificate', async () => {
    const certificate = await createCertificate({ names: ['news.example.test'], expired: true });
    const backend = { tls_ca: undefined, tls_verify: false };
    const { proxy } = await startRig({ provider: { tls, certificate }, backend });
    expect(await (await proxy.connect()).code('BODY <1@a>')).toBe(222);
  });
});

test('tls_ca is added to the system’s roots, and a host name is checked as a name', async () => {
  const system = await createCertificate({ names: ['localhost'] });
  const own = await createCertificate({ names: ['localhost'] });
  vi.stubEnv('SSL_CERT_FILE', system.caPath);
  for (const certificate of [system, own]) {
    const backend = { host: 'localhost', tls_ca: own.caPath };
    const { proxy } = await startRig({ provider: { tls: 'implicit', certificate }, backend });
    expect(await (await proxy.connect()).code('BODY <1@a>')).toBe(222);
  }
});

test.each(['580 Not now', '382 Go ahead\r\n281 Injected', '382 Go ahead\r\n28'])(
  'when STARTTLS is answered with %j, the login is not sent',
  async (answer) => {
    const provider = await startProvider({ tls: 'starttls', login: ALICE });
    provider.intercept('STARTTLS', () => Buffer.from(answer.endsWith('28') ? answer : `${answer}\r\n`));
    const proxy = await startProxy({ backends: [provider.backend()], health: { failures: 1 } });
    await eventually(() => proxy.snapshot().backends[0].state).toBe('down');
    expect(provider.received('AUTHINFO')).toEqual([]);
  },
);

describe('IPv6', () => {
  test('clients are served on ::1 and 127.0.0.1 at once', async () => {
    const { proxy } = await startRig({ listen: ['::1', '127.0.0.1'].map((host) => ({ host, port: 0 })) });
    for (const { host, port } of proxy.addresses) {
      expect(await (await connect(port, { host })).code('BODY <1@a>')).toBe(222);
    }
    expect(proxy.sessions().map(({ address }) => address)).toEqual(['::1', '127.0.0.1']);
  });

  test.each([undefined, ...KINDS])('a provider is reached on ::1 with tls %s', async (tls) => {
    const provider = await startProvider({ tls, groups: { a: 1 } });
    const front = createServer((socket) => {
      pipeline(socket, connectTcp(provider.port, '127.0.0.1'), socket, () => {});
    });
    await once(front.listen(0, '::1'), 'listening');
    cleanUp(() => front.close());
    const { port } = front.address() as AddressInfo;
    const proxy = await startProxy({ backends: [provider.backend({ host: '::1', port })] });
    const reply = await (await proxy.connect()).command('BODY <1@a>');
    expect(reply.code, proxy.snapshot().backends[0].reason).toBe(222);
  });
});
