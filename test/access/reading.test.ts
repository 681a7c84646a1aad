import { describe, expect, test, vi } from 'vitest';
import { Block } from '../../src/protocol/block.js';
import { Failure, reply } from '../../src/protocol/exchange.js';
import { lineBatches } from '../../src/protocol/lines.js';
import { toWire } from '../../src/protocol/text.js';
import { ask, linesOf, rule, startAccess, user, WatchedBlock } from './rig.js';

const RESTRICTED = { users: [user('alice', { read: '*,!secret.*' })] };
const HEADERS = {
  '<open@x>': ['Newsgroups: open.a'],
  '<both@x>': ['NEWSGROUPS: secret.a,', '\topen.a'],
  '<secret@x>': ['Subject: x', ' Newsgroups: open.a', 'Newsgroups: Secret.a', 'Followup-To: open.a'],
  '<nowhere@x>': ['Subject: no groups'],
};

function streamOf(...parts) {
  return {
    released: false,
    read: async () => (parts.length > 0 ? new Block([Buffer.from(parts.shift(), 'latin1')]) : undefined),
    release() {
      this.released = true;
    },
  };
}

describe('by message-id', () => {
  test.each(['ARTICLE %', 'BODY %', 'HEAD %', 'STAT %', 'OVER %', 'XOVER %', 'HDR From %', 'XPAT From % *'])(
    '%s needs one readable group, and drops no body unreleased',
    async (form) => {
      const bodies = [];
      const { login } = await startAccess(RESTRICTED, ({ command: { spec, id } }) => {
        if (!HEADERS[id]) return reply(430, "In the provider's words");
        if (!spec.blockCode) return reply(223, `0 ${id}`);
        bodies.push(new WatchedBlock(HEADERS[id]));
        return reply(spec.blockCode, `0 ${id}`, bodies.at(-1));
      });
      const grant = await login('alice');
      for (const id of ['<open@x>', '<both@x>']) {
        const answer = await ask(grant, form.replace('%', id));
        expect([answer.line.slice(4), answer.body?.released ?? false]).toEqual([`0 ${id}`, false]);
        answer.body?.release();
      }
      for (const id of ['<secret@x>', '<nowhere@x>', '<absent@x>']) {
        expect(await ask(grant, form.replace('%', id))).toEqual(reply(430, 'No such article'));
      }
      expect(bodies.filter((body) => !body.released)).toEqual([]);
    },
  );

  test('a forbidden body is never fetched, HEAD is sent once, and a missing STAT asks for no HEAD', async () => {
    const { login, sent, logged } = await startAccess(RESTRICTED, ({ command: { id } }) =>
      HEADERS[id] ? reply(221, '0', Block.ofLines(HEADERS[id])) : reply(430, 'No'),
    );
    const grant = await login('alice');
    for (const line of ['BODY <secret@x>', 'HEAD <open@x>', 'STAT <absent@x>']) await ask(grant, line);
    expect(sent()).toEqual(['HEAD <secret@x>', 'HEAD <open@x>', 'STAT <absent@x>']);
    expect(logged.slice(1)).toMatchObject([
      { msg: 'command refused', command: 'BODY <secret@x>', setting: 'read' },
    ]);
  });

  test.each([() => Promise.reject(new Failure('down', 'Down')), () => reply(503, 'Not now')])(
    'a look-up that fails is not taken for absence: case %#',
    async (answer) => {
      const { login } = await startAccess(RESTRICTED, answer);
      await expect(ask(await login('alice'), 'BODY <open@x>')).rejects.toBeInstanceOf(Failure);
    },
  );

  test('a header too large to hold is released and refused', async () => {
    const stream = streamOf('Newsgroups: open.a\r\n');
    const { login } = await startAccess(RESTRICTED, () => reply(221, '0', stream));
    expect([(await ask(await login('alice'), 'BODY <open@x>')).code, stream.released]).toEqual([430, true]);
  });
});

describe('by group', () => {
  test('a forbidden group looks like an absent one, under any name', async () => {
    const list = new WatchedBlock(['1']);
    const { login, sent } = await startAccess(RESTRICTED, ({ command }) =>
      command.args[0] === 'alias'
        ? reply(211, '1 1 1 secret.a', list)
        : reply(411, "In the provider's words"),
    );
    const grant = await login('alice');
    for (const line of ['GROUP secret.a', 'LISTGROUP SECRET.A 1-', 'GROUP absent', 'LISTGROUP alias']) {
      expect(await ask(grant, line)).toEqual(reply(411, 'No such newsgroup'));
    }
    expect([sent(), list.released]).toEqual([['GROUP absent', 'LISTGROUP alias'], true]);
  });

  test('a reload takes away the group that is selected', async () => {
    const { login, reload } = await startAccess({ users: [user('alice')] }, () => reply(200, 'Fine'));
    const grant = await login('alice');
    const lines = ['ARTICLE', 'BODY 1', 'NEXT', 'LISTGROUP', 'XOVER 1-', 'XHDR From', 'XROVER'];
    const codes = (group) =>
      Promise.all(lines.map(async (line) => (await ask(grant, line, { selection: { group } })).code));
    expect(await codes('secret.a')).toEqual(lines.map(() => 200));
    reload(RESTRICTED);
    expect(await codes('secret.a')).toEqual(lines.map(() => 412));
    expect(await codes('open.a')).toEqual(lines.map(() => 200));
  });

  test('listings lose their forbidden lines, and NEWNEWS carries the test along', async () => {
    const { login, requests } = await startAccess(RESTRICTED, () =>
      reply(215, 'List', Block.ofLines(['open.a 1 1 y', 'secret.a 1 1 y', 'secret.b\tAbout it', 'secret.c'])),
    );
    const grant = await login('alice');
    expect(linesOf(await ask(grant, 'LIST'))).toEqual(['open.a 1 1 y']);
    await ask(grant, 'NEWNEWS * 20200101 000000');
    expect(['open.a', 'secret.a'].map(requests.at(-1).readable)).toEqual([true, false]);
  });

  test('sessions that share a listing share its filtered copy too', async () => {
    const listing = Block.ofLines(['open.a 1 1 y', 'secret.a 1 1 y']);
    const [retain, release] = [vi.spyOn(listing, 'retain'), vi.spyOn(listing, 'release')];
    const users = [...RESTRICTED.users, user('bob', { read: 'secret.*' })];
    const { login } = await startAccess({ users }, () => reply(215, 'List', listing.retain()));
    const grants = await Promise.all(['alice', 'alice', 'bob'].map((name) => login(name)));
    const [first, second, other] = await Promise.all(grants.map((grant) => ask(grant, 'LIST')));
    expect(second.body).toBe(first.body);
    expect([first, other].map(linesOf)).toEqual([['open.a 1 1 y'], ['secret.a 1 1 y']]);
    expect(release).toHaveBeenCalledTimes(retain.mock.calls.length);
  });

  test("an unrestricted user's request goes on as it is, at once", async () => {
    const { login, requests } = await startAccess({ users: [user('alice')] });
    const grant = await login('alice');
    const answers = [ask(grant, 'BODY <secret@x>'), ask(grant, 'NEWNEWS * 20200101 000000')];
    expect(requests.map((request) => Object.keys(request))).toEqual(answers.map(() => ['command', 'caller']));
    await Promise.all(answers);
  });
});

describe('hide rules', () => {
  const daysAgo = (days) => new Date(Date.now() - days * 86_400_000).toUTCString();
  const OVERVIEW = [
    ['1', 'Hello', 'ann@a.example', daysAgo(1), '<1@x>', '', '500', '5', 'Xref: host open.a:1'],
    [
      '2',
      'Make MONEY',
      'bo@spam.example',
      daysAgo(40),
      '<2@x>',
      '<1@x>',
      '90000',
      '900',
      'Xref: host open.a:2 b:1 c:1',
    ],
    ['3', '=?ISO-8859-1?Q?Gr=FC?= =?utf-8?B?w59l?=', toWire('Émile'), 'never', '<3@x>', '', '', ''],
  ].map((columns) => columns.join('\t'));

  test.each([
    [{ headers: { subject: '*money*' } }, '2'],
    [{ headers: { Subject: '*money*' }, caseSensitive: true }, ''],
    [{ headers: { Subject: 'grüße' } }, '3'],
    [{ headers: { From: 'é*' } }, '3'],
    [{ headers: { References: true } }, '2'],
    [{ headers: { References: false } }, '13'],
    [{ headers: { Xref: '* b:*' } }, '2'],
    [{ headers: { Newsgroups: '*,b,*' } }, '2'],
    // An overview does not tell.
    [{ headers: { Organization: false } }, ''],
    [{ groups: 'c' }, '2'],
    [{ groups: 'open.*' }, '123'],
    [{ crossposts: { min: 3 } }, '2'],
    [{ size: { max: 500 } }, '1'],
    [{ lines: { min: 900 } }, '2'],
    [{ age: { min: 30 * 86_400_000 } }, '2'],
    [{ lines: { min: 1 }, headers: { From: 'ann@*' } }, '1'],
    [{ users: ['bob'] }, ''],
  ])('%j hides %j', async (match, hidden) => {
    const settings = { users: [user('alice')], rules: [rule(match, { kind: 'hide' })] };
    const { login } = await startAccess(settings, () => reply(224, 'Overview', Block.ofLines(OVERVIEW)));
    const answer = await ask(await login('alice'), 'OVER 1-', { selection: { group: 'open.a' } });
    expect(linesOf(answer)).toEqual(OVERVIEW.filter((line) => !hidden.includes(line[0])));
  });

  test('filter a streamed overview, and leave other replies alone', async () => {
    const wire = [...OVERVIEW, '.\r\n'].join('\r\n');
    const stream = streamOf(wire.slice(0, 150), wire.slice(150));
    const settings = { users: [user('alice')], rules: [rule({ size: { min: 1000 } }, { kind: 'hide' })] };
    const { login } = await startAccess(settings, () => reply(224, 'Overview', stream));
    const grant = await login('alice');
    expect((await ask(grant, 'HDR Subject 1-')).body).toBe(stream);
    const lines = [];
    for await (const batch of lineBatches((await ask(grant, 'XOVER 1-')).body)) lines.push(...batch);
    expect([lines, stream.released]).toEqual([[OVERVIEW[0], OVERVIEW[2]], true]);
  });
});
