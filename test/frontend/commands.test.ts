import fc from 'fast-check';
import { expect, test } from 'vitest';
import { articleText, connect, toBlock, type Reply } from '../support/client.js';
import { codesOf, startRig, times } from './rig.js';

/** The words of a refusal are the server's own affair. */
const essence = ({ code, line, lines }: Reply) => ({ status: code < 400 ? line : code, lines });

const SCRIPTS = {
  'GROUP and LISTGROUP': ['GROUP a', 'GROUP none', 'LISTGROUP', 'LISTGROUP b 2-4', 'STAT', 'LISTGROUP none'],
  'NEXT and LAST': ['GROUP a', 'LAST', 'NEXT', 'NEXT', 'NEXT', 'NEXT', 'STAT', 'LAST', 'LAST', 'HEAD'],
  'articles by message-id': ['ARTICLE <1@a>', 'HEAD <2@b>', 'BODY <4@a>', 'STAT <5@a>', 'BODY <3@a>'],
  'articles by number': ['GROUP a', 'ARTICLE 2', 'HEAD 4', 'BODY 5', 'STAT 1', 'BODY 3', 'STAT 99', 'STAT'],
  'the current article': ['GROUP a', 'STAT 4', 'BODY <1@b>', 'OVER 1-2', 'ARTICLE', 'HEAD', 'BODY', 'STAT'],
  'OVER and XOVER': [
    'GROUP a',
    'OVER',
    'OVER 2-',
    'OVER 8-9',
    'OVER <1@b>',
    'XOVER',
    'XOVER 1-4',
    'XOVER 8-9',
  ],
  'HDR and XHDR': [
    'GROUP b',
    'HDR Subject',
    'HDR :lines 1-',
    'HDR From <1@a>',
    'XHDR Subject',
    'XHDR Date 2-3',
  ],
  'XPAT and XROVER': ['GROUP a', 'XPAT Subject 1- *2@*', 'XPAT Subject <1@b> About *', 'XROVER 1-2'],
  XGTITLE: ['XGTITLE *', 'XGTITLE b', 'GROUP a', 'XGTITLE'],
  'listings of groups': [
    '',
    ' ACTIVE',
    ' ACTIVE a',
    ' ACTIVE none',
    ' ACTIVE *,!b',
    ' ACTIVE.TIMES',
    ' COUNTS',
  ]
    .concat(' NEWSGROUPS', ' NEWSGROUPS b', ' SUBSCRIPTIONS')
    .map((form) => `LIST${form}`),
  'listings about the server': ['OVERVIEW.FMT', 'HEADERS', 'HEADERS MSGID', 'MOTD', 'MODERATORS']
    .concat('DISTRIB.PATS', 'DISTRIBUTIONS')
    .map((form) => `LIST ${form}`),
  'NEWGROUPS and NEWNEWS': ['NEWGROUPS 20200101 000000 GMT', 'NEWNEWS a 200101 000000', 'NEWGROUPS x y'],
  'no group selected': ['ARTICLE', 'BODY 1', 'NEXT', 'LAST', 'OVER', 'XOVER 1-', 'HDR Subject', 'LISTGROUP'],
  'an empty group': ['GROUP a', 'GROUP empty', 'ARTICLE', 'STAT 1', 'NEXT', 'LAST', 'OVER', 'LISTGROUP'],
};

async function startSite(connections: number) {
  const provider = { groups: { a: 5, b: 5, other: 9, empty: 0 } };
  const rig = await startRig({ provider, backend: { max_connections: connections } });
  rig.provider.cancel('<3@a>');
  return rig;
}

test.each(Object.entries(SCRIPTS))(
  '%s: a shared connection answers as an own one does',
  async (_, script) => {
    const { provider, proxy } = await startSite(1);
    const [direct, client, rival] = await Promise.all([connect(provider), proxy.connect(), proxy.connect()]);
    for (const line of script) {
      expect(codesOf(await rival.pipeline(['GROUP other', 'STAT 7']))).toEqual([211, 223]);
      expect(essence(await client.command(line)), line).toEqual(essence(await direct.command(line)));
    }
  },
);

test('sessions that pipeline any mixture of commands get what a connection of their own gives', async () => {
  const { provider, proxy } = await startSite(2);
  const anyCommand = fc.constantFrom(
    ...Object.values(SCRIPTS)
      .flat()
      .filter((line) => line !== 'XGTITLE'),
  );
  const moving = fc.constantFrom(
    'GROUP a',
    'GROUP b',
    'GROUP none',
    'NEXT',
    'LAST',
    'STAT',
    'STAT 4',
    'BODY 3',
  );
  const scripts = fc.sample(fc.array(fc.oneof(anyCommand, moving), { minLength: 80, maxLength: 80 }), {
    seed: 2980,
    numRuns: 12,
  });
  await Promise.all(
    scripts.map(async (script) => {
      const run = async (target: { port: number }) =>
        (await (await connect(target)).pipeline(script)).map((reply, index) => [
          script[index],
          essence(reply),
        ]);
      expect(await run(proxy)).toEqual(await run(provider));
    }),
  );
});

test('DATE is the provider’s; HELP, MODE READER and QUIT are answered by the proxy', async () => {
  const { provider, proxy } = await startRig();
  provider.intercept('DATE', () => '111 20010203040506');
  const client = await proxy.connect();
  expect((await client.command('DATE')).line).toBe('111 20010203040506');
  const before = provider.received(/^(?!DATE)/).length;
  const [help, mode] = await client.pipeline(['HELP', 'MODE READER']);
  expect([help.code, mode.code, (await client.quit()).code]).toEqual([100, 200, 205]);
  expect(help.lines.join('\n')).toContain('LISTGROUP');
  expect(provider.received(/^(?!DATE)/)).toHaveLength(before);
});

test('a post reaches the provider byte for byte, and leaves the selected group as it was', async () => {
  const { provider, proxy } = await startRig();
  const client = await proxy.connect();
  const article = articleText({ Newsgroups: 'b', 'Message-ID': '<new@b>' }, '.\n..two\n\xe9\xff');
  await client.pipeline(['GROUP a', 'NEXT']);
  expect((await client.post(article)).line).toBe('240 Article received <new@b>');
  expect(provider.uploads).toEqual([toBlock(article)]);
  expect((await client.command('STAT')).line).toBe('223 2 <2@a>');
  expect((await client.post(article)).line).toBe('441 435 Duplicate');
});

test('blocks are relayed as bytes, whatever they hold', async () => {
  const { provider, proxy } = await startRig();
  const client = await proxy.connect();
  const bodies = [
    '',
    '\r\n',
    '..\r\n',
    '.not stuffed\r\n',
    'a\n.\nb\r.\r\0\xff\r\n',
    `${'x'.repeat(300_000)}\r\n`,
  ];
  for (const text of bodies) {
    const { id } = provider.addArticle({ body: Buffer.from(text, 'latin1') });
    expect((await client.command(`BODY ${id}`)).block?.toString('latin1')).toBe(text);
  }
});

test('a reply to a message-id carries number 0, not that in the group of a shared connection', async () => {
  const { provider, proxy } = await startRig();
  provider.intercept('STAT <', () => '223 4 <4@a> status');
  provider.intercept('HDR', () => '225 Headers\r\n4 About it\r\n.');
  const [stat, header] = await (await proxy.connect()).pipeline(['STAT <4@a>', 'HDR Subject <4@a>']);
  expect([stat.line, ...header.lines]).toEqual(['223 0 <4@a> status', '0 About it']);
});

test('200 readers, each in its own group, walk their articles over 4 connections', async () => {
  const groups = Object.fromEntries(times(200, (index) => [`group.${index}`, 4]));
  const { provider, proxy } = await startRig({ provider: { groups }, backend: { max_connections: 4 } });
  const readers = await Promise.all(times(200, () => proxy.connect()));
  await Promise.all(
    readers.map(async (reader, index) => {
      const group = `group.${index}`;
      expect((await reader.command(`GROUP ${group}`)).line).toBe(`211 4 1 4 ${group}`);
      for (let number = 1; number <= 4; number++) {
        const id = `<${number}@${group}>`;
        const body = await reader.command('BODY');
        expect([body.line, ...body.lines]).toEqual([`222 ${number} ${id}`, `The body of ${id}`]);
        const next = number < 4 ? `223 ${number + 1} <${number + 1}@${group}>` : '421 ';
        expect((await reader.command('NEXT')).line).toContain(next);
      }
    }),
  );
  expect([provider.peak, provider.total]).toEqual([4, 4]);
});

test.each(['LISTGROUP b', 'LISTGROUP b 4-5'])(
  '%s moves to the first article even if its reply names no range',
  async (line) => {
    const { provider, proxy } = await startRig();
    provider.intercept('LISTGROUP', (turn) =>
      Buffer.from(String(turn.usual()).replace(/.*/, '211 Article list follows')),
    );
    const [, listing, stat, next] = await (await proxy.connect()).pipeline(['GROUP a', line, 'STAT', 'NEXT']);
    expect(listing.line).toBe('211 Article list follows');
    expect([stat.line, next.line]).toEqual([
      expect.stringMatching(/^223 1 <1@b>/),
      expect.stringMatching(/^223 2 <2@b>/),
    ]);
  },
);

test('a group of one article has a current one even if it is counted as empty', async () => {
  const { provider, proxy } = await startRig({ provider: { groups: { a: 1 } } });
  provider.intercept('GROUP', (turn) => String(turn.usual()).trim().replace('211 1', '211 0'));
  const replies = await (await proxy.connect()).pipeline(['GROUP a', 'STAT']);
  expect(replies.map(({ line }) => line.slice(0, 7))).toEqual(['211 0 1', '223 1 <']);
});
