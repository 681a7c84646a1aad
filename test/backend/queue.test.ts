import { expect, test } from 'vitest';
import { ALICE, BOB, codesOf, eventually, startRig, times, USERS } from '../frontend/rig.js';

/** The only connection is taken until `release`, so that every command has to queue. */
async function blockedRig(config = {}) {
  const rig = await startRig({ backend: { pipeline: 1 }, users: USERS, ...config });
  const held = rig.provider.hold('STAT <block@test>');
  (await rig.proxy.connect({ login: BOB })).send('STAT <block@test>');
  await held.reached();
  const enqueue = async (login: typeof ALICE, tag: string, count: number) => {
    const client = await rig.proxy.connect({ login });
    const before = rig.status().queued;
    const replies = client.pipeline(times(count, (index) => `STAT <${tag}@${index}>`));
    await eventually(() => rig.status().queued).toBe(before + count);
    return { client, replies };
  };
  const order = () =>
    rig.provider
      .received(/^STAT <.@/)
      .map((line) => line[6])
      .join('');
  return { ...rig, release: held.release, enqueue, order };
}

test('users take turns, and then the sessions of each', async () => {
  const { enqueue, release, order } = await blockedRig();
  const waiting = [await enqueue(ALICE, 'a', 3), await enqueue(ALICE, 'A', 3), await enqueue(BOB, 'b', 4)];
  release();
  await Promise.all(waiting.map(({ replies }) => replies));
  expect(order()).toBe('abAbabAbaA');
});

test('a full queue refuses more from a session, but not another session’s first command', async () => {
  const { proxy, enqueue, release, status } = await blockedRig({ limits: { queue: 3 } });
  const { client, replies } = await enqueue(ALICE, 'a', 3);
  client.send('GROUP a', 'BODY <1@a>');
  await eventually(() => proxy.snapshot().counters.backends.get(status().name)?.overflows).toBe(2);
  const newcomer = await enqueue(BOB, 'b', 1);
  release();
  expect(codesOf([...(await replies), ...(await newcomer.replies)])).toEqual([430, 430, 430, 430]);
  expect(String(await client.waitForClose())).toMatch(/^503 .*limits\.queue.*\r\n400 .*limits\.queue.*\r\n$/);
});

test('after timeouts.queue a fetch gets 400 and a close, and GROUP a 503', async () => {
  const { proxy, release } = await blockedRig({ timeouts: { queue: '300ms' } });
  const [downloader, reader] = await Promise.all(times(2, () => proxy.connect({ login: ALICE })));
  downloader.send('BODY <1@a>');
  expect((await reader.command('GROUP a')).line).toMatch(/^503 .*timeouts\.queue/);
  expect(String(await downloader.waitForClose())).toMatch(/^400 .*timeouts\.queue/);
  release();
  expect(await reader.code('GROUP a')).toBe(211);
});

test('the waiting commands of a client that has left are never sent', async () => {
  const { enqueue, release, order, status } = await blockedRig();
  const [leaver, stayer] = [await enqueue(ALICE, 'a', 5), await enqueue(BOB, 'b', 1)];
  leaver.client.socket.resetAndDestroy();
  await expect(leaver.replies).rejects.toThrow('closed');
  await eventually(() => status().queued).toBe(1);
  release();
  await stayer.replies;
  expect(order()).toBe('b');
});

test('one session’s searches leave a connection for the others', async () => {
  const { provider, proxy } = await startRig({ backend: { max_connections: 3 } });
  const [searcher, reader] = await Promise.all([proxy.connect(), proxy.connect()]);
  const held = provider.hold('XPAT');
  const searches = searcher.pipeline(['GROUP a', ...times(6, (index) => `XPAT Subject 1- *${index}*`)]);
  await held.reached(2);
  expect(await reader.code('BODY <1@a>')).toBe(222);
  held.release();
  expect(codesOf(await searches)).toEqual([211, ...times(6, () => 221)]);
});
