import { constants, deflateRawSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { createCertificate } from '../support/certificates.js';
import { articleText, toBlock } from '../support/client.js';
import { ALICE, BOB, capabilitiesOf, codesOf, startSite } from './site.js';

const deflated = (bytes) => deflateRawSync(bytes, { finishFlush: constants.Z_SYNC_FLUSH });

test.each([
  [true, true],
  [true, false],
  [false, true],
])(
  'articles pass unchanged with compression %s for the client and %s for the backend',
  async (front, back) => {
    const { proxy, provider } = await startSite({}, { compress: back });
    // The last is too large to be held, and is streamed.
    const articles = [100, 700_000, 5_000_000].map((size) => provider.addArticle({ size }));
    const client = await proxy.connect({ login: ALICE });
    if (front) expect((await client.compress()).code).toBe(206);

    const replies = await client.pipeline(articles.map(({ id }) => `BODY ${id}`));
    expect(replies.map((reply, index) => reply.block.equals(articles[index].body))).toEqual([
      true,
      true,
      true,
    ]);
    expect(client.socket.bytesRead < 2_000_000).toBe(front);
    expect(new Set(provider.openConnections.map((connection) => connection.compressed))).toEqual(
      new Set([back]),
    );

    const post = articleText({ Newsgroups: 'misc.test' }, '.a line\n'.repeat(50_000));
    expect((await client.post(post)).code).toBe(240);
    expect(provider.uploads[0].equals(toBlock(post))).toBe(true);
    expect((await client.quit()).code).toBe(205);
  },
);

test('is offered after the login, once, and works inside TLS', async () => {
  const { ca, certPath, keyPath } = await createCertificate();
  const { proxy } = await startSite({
    listen: [{ host: '127.0.0.1', port: 0, tls: { cert: certPath, key: keyPath } }],
  });
  const client = await proxy.connect({ tls: { ca } });
  expect(await capabilitiesOf(client)).not.toContain('COMPRESS DEFLATE');
  expect((await client.compress()).code).toBe(480);
  await client.login(ALICE.username, ALICE.password);
  expect(await capabilitiesOf(client)).toContain('COMPRESS DEFLATE');
  expect(await client.code('COMPRESS SHRINK')).toBe(503);
  expect((await client.compress()).code).toBe(206);
  expect(await capabilitiesOf(client)).not.toContain('COMPRESS DEFLATE');
  expect(codesOf(await client.pipeline(['COMPRESS DEFLATE', 'GROUP misc.test']))).toEqual([502, 211]);
  expect(await proxy.sessions()).toMatchObject([{ tls: true, compressed: true }]);
});

test('a guest who could still log in is not led into a session where that is impossible', async () => {
  const { proxy } = await startSite({ anonymous: { networks: ['127.0.0.1'] } });
  const client = await proxy.connect();
  expect(await capabilitiesOf(client)).not.toContain('COMPRESS DEFLATE');
  expect((await client.compress()).code).toBe(480);
});

test('a backend that does not offer it is used without', async () => {
  const { proxy, provider } = await startSite({}, { compress: true });
  provider.options.compress = false;
  await provider.restart();
  expect(await (await proxy.connect({ login: ALICE })).code('BODY <1@misc.test>')).toBe(222);
});

test.each([
  ['bytes that are not DEFLATE', () => Buffer.alloc(100, 0xff)],
  // 1 GB from 1 MB.
  ['an endless line', () => Buffer.concat(Array(100).fill(deflated(Buffer.alloc(10_000_000, 'a'))))],
  [
    'an endless post',
    () =>
      Buffer.concat([
        deflated('POST\r\n'),
        ...Array(100).fill(deflated(Buffer.alloc(10_000_000, 'aaaaaaaa\r\n'))),
      ]),
  ],
])('%s end the session early, and only that one', async (_, make) => {
  const { proxy } = await startSite({ limits: { post_size: '1 MB' } });
  const [client, other] = [await proxy.connect({ login: ALICE }), await proxy.connect({ login: BOB })];
  expect(await client.code('COMPRESS DEFLATE')).toBe(206);
  client.write(make());
  expect(await other.code('BODY <1@misc.test>')).toBe(222);
  await client.waitForClose();
  const { counters } = await proxy.snapshot();
  expect(counters.users.get('alice').bytesReceived).toBeLessThan(200_000_000);
  expect(await other.code('BODY <2@misc.test>')).toBe(222);
});
