import { expect, test } from 'vitest';
import { startProvider } from '../support/provider.js';
import { proxyFor } from './rig.js';

const line = (group: number, high: number) => `alt.large.g${group} ${high} 1 y\r\n`;

function groups(from: number, to: number, high: number) {
  return Buffer.from(Array.from({ length: to - from }, (_, index) => line(from + index, high)).join(''));
}

const asReply = (block: Buffer) =>
  Buffer.concat([Buffer.from('215 Groups\r\n'), block, Buffer.from('.\r\n')]);

test('other sessions are served all through the merge of 500,000 groups', async () => {
  const [first, second] = [await startProvider({ groups: { 'a.b': 1 } }), await startProvider()];
  const [firsts, overlap, seconds] = [
    groups(0, 300_000, 7),
    groups(250_000, 300_000, 9),
    groups(300_000, 500_000, 9),
  ];
  first.intercept('LIST', () => asReply(firsts));
  second.intercept('LIST', () => asReply(Buffer.concat([overlap, seconds])));
  const { proxy, client: lister } = await proxyFor([first, second]);
  const reader = await proxy.connect();
  await reader.command('GROUP a.b');

  let merged = false;
  lister.send('LIST');
  const status = lister.readLine().finally(() => (merged = true));
  await Promise.all([first, second].map((provider) => provider.until(() => provider.received('LIST')[0])));
  // Only replies between the sources' last byte and the merged list's first count. A merge that never
  // yields leaves room for one or two.
  let servedDuringMerge = 0;
  while (!merged) {
    const fetched = proxy.snapshot().backends.every(({ inFlight }) => inFlight === 0);
    expect(await reader.code('STAT 1')).toBe(223);
    if (fetched) servedDuringMerge++;
  }
  expect(servedDuringMerge).toBeGreaterThan(20);
  expect(await status).toMatch(/^215 /);
  expect((await lister.readBlock()).equals(Buffer.concat([firsts, seconds]))).toBe(true);
});

test.each(['LIST', 'XOVER 1-', 'HDR Subject 1-', 'LISTGROUP a.b', 'NEWNEWS * 20000101 000000'])(
  'nothing is pipelined behind %s',
  async (command) => {
    const provider = await startProvider({ groups: { 'a.b': 4 } });
    const { proxy, client } = await proxyFor([provider.backend({ max_connections: 2 })]);
    await client.command('GROUP a.b');
    const held = provider.hold(command);
    client.send(command);
    const { connection } = await held.reached();
    const replies = await (await proxy.connect()).pipeline([1, 2, 3, 4].map((n) => `STAT <${n}@a.b>`));
    expect(replies.map(({ code }) => code)).toEqual([223, 223, 223, 223]);
    expect(connection.backlog).toEqual([]);
    held.release();
    expect((await client.read(command)).block).toBeDefined();
  },
);
