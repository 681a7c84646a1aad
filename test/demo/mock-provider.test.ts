import { expect, test } from 'vitest';
import { articleText, ClosedError, connect } from '../support/client.js';
import { GREETING, startProvider, UPLOAD } from '../support/provider.js';

const login = { username: 'account', password: 'sécret words' };

test.each([undefined, 'implicit', 'starttls'] as const)('serves compressed with tls: %s', async (tls) => {
  const provider = await startProvider({ tls, login, compress: true });
  const article = provider.addArticle({ size: 1_000_000 });
  const trust = { ca: provider.options.certificate?.ca };
  const client = await connect(provider, { tls: tls === 'implicit' ? trust : undefined });
  if (tls === 'starttls') expect((await client.startTls(trust)).code).toBe(382);
  expect((await client.login(login.username, login.password)).code).toBe(281);
  expect((await client.compress()).code).toBe(206);
  const { block } = await client.command(`BODY ${article.id}`);
  expect(block?.length).toBe(1_000_000);
  expect(block?.equals(article.body)).toBe(true);
  expect((await client.quit()).code).toBe(205);
});

test('refuses connections over its cap, and counts them', async () => {
  const provider = await startProvider({ maxConnections: 1, login });
  const first = await connect(provider);
  expect((await connect(provider)).greeting.code).toBe(502);
  provider.options.refusal = { at: 'login', line: '482 Connection limit' };
  expect((await (await connect(provider)).login('a', 'b')).line).toBe('482 Connection limit');
  first.close();
  await provider.until(() => provider.open === 0);
  expect(provider).toMatchObject({ peak: 2, total: 3 });
});

test('does not count a connection that was closed just before the next was opened', async () => {
  const provider = await startProvider();
  for (let round = 0; round < 50; round++) {
    const client = await connect(provider);
    client.send('DATE');
    client.close();
  }
  expect(provider.peak).toBe(1);
});

test('holds a reply, and shows what is pipelined behind it', async () => {
  const provider = await startProvider({ groups: { 'a.b': 2 } });
  const held = provider.hold('STAT <1@');
  const replies = (await connect(provider)).pipeline(['STAT <1@a.b>', 'STAT <2@a.b>']);
  expect((await held.reached()).connection.backlog).toEqual(['STAT <2@a.b>']);
  held.release();
  expect((await replies).map((reply) => reply.line)).toEqual(['223 0 <1@a.b>', '223 0 <2@a.b>']);
});

test('replaces, cuts and resets replies', async () => {
  const provider = await startProvider({ groups: { 'a.b': 1 }, tls: 'implicit' });
  const tls = { ca: provider.options.certificate?.ca };
  provider.interceptOnce(GREETING, () => '201 Read only');
  provider.interceptOnce(/^BODY/, (turn) => turn.cut(-3));
  provider.interceptOnce(UPLOAD, (turn) => turn.reset());
  const client = await connect(provider, { tls });
  expect(client.greeting.code).toBe(201);
  await expect(client.command('BODY <1@a.b>')).rejects.toThrow(ClosedError);
  const poster = await connect(provider, { tls });
  await expect(poster.post(articleText({ Newsgroups: 'a.b' }))).rejects.toThrow(ClosedError);
  expect(provider.uploads).toHaveLength(1);
});

test('comes back on the same port', async () => {
  const provider = await startProvider({ groups: { 'a.b': 1 } });
  const client = await connect(provider);
  await provider.stop();
  await client.waitForClose();
  await expect(connect(provider)).rejects.toThrow('ECONNREFUSED');
  await provider.restart();
  expect(await (await connect(provider)).code('STAT <1@a.b>')).toBe(223);
});

test('a stop while a TLS connection is closing leaves no socket behind', async () => {
  const sockets = () => process.getActiveResourcesInfo().filter((kind) => kind === 'TCPSocketWrap');
  const provider = await startProvider({ tls: 'implicit' });
  const client = await connect(provider, { tls: { ca: provider.options.certificate!.ca } });
  provider.connections[0].close();
  await provider.stop();
  client.close();
  await expect.poll(sockets, { timeout: 20_000 }).toEqual([]);
});
