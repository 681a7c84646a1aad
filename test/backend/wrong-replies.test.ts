import fc from 'fast-check';
import { expect, test } from 'vitest';
import { eventually, linesOf, startRig, times } from '../frontend/rig.js';
import { articleText } from '../support/client.js';
import { GREETING, startProvider, UPLOAD } from '../support/provider.js';
import { startProxy } from '../support/proxy.js';

test.each([
  ['another article', 'BODY <1@a>', '222 0 <2@a>\r\nThe body of <2@a>\r\n.', '222 0 <1@a>'],
  ['another article’s absence', 'BODY <1@a>', '430 0 <2@a>', '222 0 <1@a>'],
  ['a miss with the real reply behind it', 'STAT <1@a>', '430 No\r\n223 0 <1@a>', '223 0 <1@a>'],
  ['another number', 'STAT 2', '223 3 <3@a>', '223 2 <2@a>'],
  ['another group', 'GROUP b', '211 9 1 9 c', '211 5 1 5 b'],
])('%s in answer ends the connection, and the client gets its own reply', async (_, line, wrong, right) => {
  const { provider, proxy } = await startRig();
  provider.interceptOnce(line, () => wrong);
  const [, reply] = await (await proxy.connect()).pipeline(['GROUP a', line]);
  expect(reply.line).toBe(right);
  expect(provider.connections.map(({ open }) => open)).toEqual([false, true]);
});

test.each(['430 No such article\r\n', '43'])(
  '%j on an idle connection ends it, and answers nothing',
  async (stray) => {
    const { provider, proxy } = await startRig();
    const client = await proxy.connect();
    await client.command('STAT <1@a>');
    provider.connections[0].send(stray);
    await provider.until(() => !provider.connections[0].open);
    expect(await client.code('STAT <2@a>')).toBe(223);
  },
);

test('when the provider skips a reply, no client gets that of the next', async () => {
  const { provider, proxy, status } = await startRig();
  const held = provider.hold('HEAD', { times: 1 });
  const replies = Promise.all(
    times(4, async (index) => (await proxy.connect()).command(`HEAD <${index + 1}@a>`)),
  );
  const turn = await held.reached();
  await eventually(() => status().inFlight).toBe(4);
  await turn.send('');
  held.release();
  expect(linesOf(await replies)).toEqual(times(4, (index) => `221 0 <${index + 1}@a>`));
});

test('a provider that answers out of order gets no more pipelined commands, and the operator is told', async () => {
  const { provider, proxy, status } = await startRig();
  const client = await proxy.connect();
  await client.command('DATE');
  provider.interceptOnce('HEAD <1@a>', (turn) =>
    Buffer.concat([Buffer.from('223 0 <2@a>\r\n'), turn.usual()]),
  );
  expect(linesOf(await client.pipeline(['HEAD <1@a>', 'STAT <2@a>']))).toEqual([
    '221 0 <1@a>',
    '223 0 <2@a>',
  ]);
  expect(proxy.logText).toMatch('set pipeline: 1');
  const held = provider.hold('STAT');
  const replies = client.pipeline(['STAT <1@a>', 'STAT <2@a>']);
  await held.reached();
  await eventually(status).toMatchObject({ inFlight: 1, queued: 1 });
  held.release();
  await replies;
});

test('a post that may have arrived is never sent again', async () => {
  const { provider, proxy } = await startRig();
  provider.interceptOnce(UPLOAD, (turn) => turn.reset());
  const client = await proxy.connect();
  expect((await client.post(articleText({ Newsgroups: 'a' }))).line).toMatch(/^403 .*may have arrived/);
  expect(await client.code('STAT <1@a>')).toBe(223);
  expect(provider.uploads).toHaveLength(1);
});

test('a post whose connection broke before the article was sent is tried again', async () => {
  const { provider, proxy } = await startRig();
  provider.interceptOnce('POST', (turn) => turn.reset());
  expect((await (await proxy.connect()).post(articleText({ Newsgroups: 'a' }))).code).toBe(240);
  expect(provider.uploads).toHaveLength(1);
});

test('random bytes from a provider, at any stage, cause no fault and reach no client', async () => {
  const piece = fc.oneof(
    fc.uint8Array({ minLength: 1, maxLength: 40 }).map((bytes) => Buffer.from(bytes).toString('latin1')),
    fc.constantFrom(
      '\r\n',
      '\n',
      '.\r\n',
      '101 ',
      '200 ',
      '206 ',
      '222 0 <x@y>',
      '281 ',
      '340 ',
      '400 ',
      '\0',
    ),
  );
  const noises = fc.sample(fc.array(piece, { minLength: 1, maxLength: 6 }), { seed: 6048, numRuns: 24 });
  const stages = [GREETING, 'MODE READER', 'CAPABILITIES', 'COMPRESS', 'BODY', 'BODY'];
  await Promise.all(
    noises.map(async (pieces, index) => {
      const provider = await startProvider({ groups: { a: 1 }, compress: true });
      const stage = stages[index % stages.length];
      provider.interceptOnce(stage, (turn) => {
        // Past the deflater, if there is one.
        turn.connection.wire.socket.write(pieces.join(''), 'latin1');
        turn.connection.close();
      });
      const compress = stage === 'COMPRESS' || index % 2 === 0;
      const proxy = await startProxy({ backends: [provider.backend({ compress })] });
      expect((await (await proxy.connect()).command('BODY <1@a>')).lines).toEqual(['The body of <1@a>']);
      expect(proxy.findLogs(({ level }) => level === 'error')).toEqual([]);
      await proxy.stop();
    }),
  );
});
