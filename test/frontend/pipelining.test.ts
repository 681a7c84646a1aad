import { expect, test } from 'vitest';
import { articleText, toBlock } from '../support/client.js';
import { UPLOAD } from '../support/provider.js';
import { codesOf, eventually, linesOf, startRig, times } from './rig.js';

test('clients that are idle in a group hold no connection', async () => {
  const { provider, proxy, status } = await startRig({ timeouts: { connection_idle: '100ms' } });
  const clients = await Promise.all(times(20, () => proxy.connect()));
  await Promise.all(clients.map((client) => client.pipeline(['GROUP a', 'NEXT'])));
  expect(status().inFlight).toBe(0);
  await provider.until(() => provider.open === 0);
  for (const client of clients) expect((await client.command('NEXT')).line).toBe('223 3 <3@a>');
});

test('a client that is slowly typing a post holds no connection', async () => {
  const { provider, proxy } = await startRig();
  const [poster, reader] = await Promise.all([proxy.connect(), proxy.connect()]);
  const article = toBlock(articleText({ Newsgroups: 'a' }));
  expect(await poster.code('POST')).toBe(340);
  for (let at = 0; at < article.length; at += 10) {
    await poster.flush(article.subarray(at, at + 10));
    expect(await reader.code('BODY <1@a>')).toBe(222);
  }
  expect(provider.received('POST')).toEqual([]);
  expect(await poster.code('.')).toBe(240);
  expect(provider.uploads).toEqual([article]);
});

test('message-ids fan out over the connections, and come back in order though the first is last', async () => {
  const { provider, proxy, status } = await startRig({ backend: { max_connections: 4, min_connections: 4 } });
  await eventually(() => status().connections.idle).toBe(4);
  const [first, others] = [provider.hold('BODY <1@'), provider.hold(/^BODY <[234]@/)];
  const client = await proxy.connect();
  const replies = client.pipeline(times(4, (index) => `BODY <${index + 1}@a>`));
  await Promise.all([first.reached(), others.reached(3)]);
  others.release();
  await eventually(() => status().inFlight).toBe(1);
  expect(client.unread).toHaveLength(0);
  first.release();
  expect(linesOf(await replies)).toEqual(times(4, (index) => `222 0 <${index + 1}@a>`));
});

test.each([1, 3])('different clients share a busy connection, %i commands deep', async (pipeline) => {
  const { provider, proxy, status } = await startRig({ backend: { pipeline } });
  const clients = await Promise.all(times(5, () => proxy.connect()));
  const held = provider.hold('HEAD');
  const replies = Promise.all(clients.map((client, index) => client.command(`HEAD <${index + 1}@a>`)));
  const { connection } = await held.reached();
  await eventually(status).toMatchObject({ inFlight: pipeline, queued: 5 - pipeline });
  await provider.until(() => connection.backlog.length === pipeline - 1);
  held.release();
  expect(linesOf(await replies)).toEqual(times(5, (index) => `221 0 <${index + 1}@a>`));
});

test.each(['LIST', 'OVER 1-', 'XHDR Subject 1-', 'LISTGROUP a', 'NEWNEWS * 20200101 000000'])(
  'nothing is pipelined behind %s, whose reply may be of any size',
  async (line) => {
    const { provider, proxy, status } = await startRig();
    const [searcher, reader] = await Promise.all([proxy.connect(), proxy.connect()]);
    await searcher.command('GROUP a');
    const held = provider.hold(line);
    const search = searcher.command(line);
    const { connection } = await held.reached();
    const body = reader.code('BODY <1@a>');
    await eventually(() => status().queued).toBe(1);
    expect(await (await proxy.connect()).code('HELP')).toBe(100);
    expect([status().queued, connection.backlog]).toEqual([1, []]);
    held.release();
    expect((await search).code).toBeLessThan(300);
    expect(await body).toBe(222);
  },
);

test('the proxy’s own replies wait their turn, and nothing runs after QUIT', async () => {
  const { provider, proxy } = await startRig();
  const client = await proxy.connect();
  client.send('BODY <1@a>', 'NEXT', 'NONSENSE', 'STAT <2@a>', 'HELP', 'BODY x', 'QUIT', 'STAT <3@a>');
  const replies = [];
  for (let count = 0; count < 7; count++) replies.push(await client.read());
  expect(codesOf(replies)).toEqual([222, 412, 500, 223, 100, 501, 205]);
  expect(await client.waitForClose()).toHaveLength(0);
  expect(provider.received('STAT <3')).toEqual([]);
});

test('a command behind a post sees that post', async () => {
  const { provider, proxy } = await startRig({ backend: { max_connections: 2 } });
  const held = provider.hold(UPLOAD);
  const client = await proxy.connect();
  client.write(
    `POST\r\n${toBlock(articleText({ Newsgroups: 'a', 'Message-ID': '<new@a>' }))}.\r\nSTAT <new@a>\r\n`,
  );
  await held.reached();
  held.release();
  expect(codesOf([await client.read(), await client.read(), await client.read()])).toEqual([340, 240, 223]);
});

test('a script that closes its side after sending still gets every reply', async () => {
  const { proxy } = await startRig();
  const client = await proxy.connect({ greeting: false });
  client.socket.end('GROUP a\r\nNEXT\r\nSTAT <1@b>\r\n');
  expect(String(await client.waitForClose())).toMatch(/^200 .*\r\n211 .*\r\n223 2 .*\r\n223 0 <1@b>\r\n$/);
});

test('the reply to a client that vanished goes to nobody else', async () => {
  const { provider, proxy, status } = await startRig();
  const [leaver, stayer] = await Promise.all([proxy.connect(), proxy.connect()]);
  const held = provider.hold('HEAD <1@a>');
  leaver.send('HEAD <1@a>');
  await held.reached();
  const reply = stayer.command('BODY <2@a>');
  leaver.socket.resetAndDestroy();
  await eventually(() => [proxy.snapshot().sessions, status().inFlight]).toEqual([1, 2]);
  held.release();
  expect((await reply).lines).toEqual(['The body of <2@a>']);
  expect(provider.total).toBe(1);
});
