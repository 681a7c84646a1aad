import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Block } from '../../src/protocol/block.js';
import { Failure, reply } from '../../src/protocol/exchange.js';
import { toWire } from '../../src/protocol/text.js';
import { ask, HOME, rule, startAccess, user } from './rig.js';

const EXISTING = { '<open@x>': 'open.a,open.b', '<both@x>': 'open.a,secret', '<secret@x>': 'secret' };
const RESTRICTED = { post: '*,!secret', ihave: true };
const BODY = '\r\n..one\r\n\xff two\r\n.\r\n';
const reject = (message = 'Rejected') => ({ kind: 'reject', message });
const change = (action) => ({ kind: 'change', ...action });

async function provider({ command: { spec, id }, upload }) {
  const objection = await upload?.objectionAt?.(provider);
  if (objection) return reply(spec.role.refusal, objection);
  if (upload) return { ...reply(spec.role.success, 'Taken'), backend: 'main' };
  return EXISTING[id] ? reply(221, '0', Block.ofLines([`Newsgroups: ${EXISTING[id]}`])) : reply(430, 'No');
}

async function poster(rights, rules = [], answer = provider) {
  const rig = await startAccess({ users: [user('alice', rights)], rules }, answer);
  const grant = await rig.login('alice');
  const post = async (header, line = 'POST') => {
    const article = Buffer.from(`${header}\r\n${BODY}`, 'latin1');
    rig.requests.length = 0;
    const answer = await ask(grant, line, { upload: { article, groups: [] } });
    const upload = answer.backend && rig.requests.find((request) => request.upload)?.upload;
    return { ...answer, upload, untouched: upload?.article === article };
  };
  return { ...rig, post };
}

describe('the post wildmat', () => {
  test.each([
    'Newsgroups: open.a,secret',
    'Newsgroups: open.a,\r\n\tSECRET',
    'Newsgroups: open.a secret',
    'Newsgroups: sec\r\n ret',
    'Newsgroups: open.a\r\nnewsgroups : secret',
    'Newsgroups: open.a\r\n.Newsgroups: secret',
    'Newsgroups: open.a\r\nNewsgroups\r\n : secret',
    'Newsgroups: secret(comment)',
    'Newsgroups: secret\v',
    'Newsgroups: secre?',
    'Newsgroups: open.a\r\nXref: host secret:1',
    'Newsgroups: ,',
    'Subject: no groups',
    `Newsgroups: open.a\r\n${'X-Filler: x\r\n'.repeat(6000)}Newsgroups: secret`,
    'Newsgroups: open.a\r\nControl: rmgroup secret',
    'Newsgroups: open.a\r\nControl:',
    'Newsgroups: open.a\r\nALSO-CONTROL: newgroup x',
    'Newsgroups: open.a\r\nSubject: CMSG rmgroup secret',
    'Newsgroups: open.a\r\nSubject: cmsg cancel <secret@x>',
    'Newsgroups: open.a\r\nControl: cancel <secret@x>',
    'Newsgroups: open.a\r\nControl: cancel <both@x>',
    'Newsgroups: open.a\r\nControl: cancel <not-yet@x>',
    'Newsgroups: open.a\r\nControl: cancel <open@x>\r\n <secret@x>',
    'Newsgroups: open.a\r\nControl: cancel <open@x>\r\nControl: cancel <secret@x>',
    'Newsgroups: open.a\r\nControl: cancel secret@x',
    'Newsgroups: open.a\r\nsupersedes:\r\n <secret@x>',
    'Newsgroups: open.a\r\nSupersedes: <secret@x><open@x>',
  ])('keeps back case %#', async (header) => {
    const { post } = await poster(RESTRICTED);
    expect(await post(header)).toMatchObject({ code: 441, upload: undefined });
    expect(await post(header, 'IHAVE <new@x>')).toMatchObject({ code: 437, upload: undefined });
  });

  test.each([
    'Newsgroups: open.a,\r\n open.b\r\nFollowup-To: secret',
    'Newsgroups: open.a\r\nControl: CANCEL <open@x>\r\nSubject: cmsg cancel <open@x>',
    'Newsgroups: open.a\r\nSupersedes: <open@x>',
    'Newsgroups: open.a\r\nSubject: Re: cmsg rmgroup secret',
  ])('lets %j through untouched', async (header) => {
    const { post } = await poster(RESTRICTED);
    expect(await post(header)).toMatchObject({ code: 240, untouched: true });
  });

  test('finds a forbidden group however the field is written', async () => {
    const { post } = await poster(RESTRICTED);
    const blank = fc.constantFrom('', ' ', '\t', '\r\n ', ' \r\n\t ');
    const name = fc.tuple(blank, fc.mixedCase(fc.constantFrom('open.a', 'open.b', 'secret')), blank);
    const field = fc.tuple(
      fc.mixedCase(fc.constant('newsgroups')),
      fc.constantFrom(':', ' :'),
      fc.array(name, { minLength: 1, maxLength: 3 }),
    );
    const property = fc.asyncProperty(fc.array(field, { minLength: 1, maxLength: 3 }), async (fields) => {
      const lines = fields.map(
        ([label, colon, names]) => label + colon + names.map((parts) => parts.join('')).join(','),
      );
      const header = lines.join('\r\n');
      expect((await post(header)).code).toBe(/secret/i.test(header) ? 441 : 240);
    });
    await fc.assert(property, { seed: 441, numRuns: 300 });
  });

  test('bounds the look-ups of one article', async () => {
    const { post, sent } = await poster(RESTRICTED);
    const ids = Array.from({ length: 11 }, (_, index) => `<${index}@x>`).join(' ');
    expect((await post(`Newsgroups: open.a\r\nSupersedes: ${ids}`)).line).toMatch(/^441 .* at most 10/);
    expect(sent()).toEqual([]);
  });

  test('is no concern of one who may post anywhere', async () => {
    const { post, sent } = await poster({});
    expect(await post('not a field\r\nControl: cancel <secret@x>')).toMatchObject({
      code: 240,
      untouched: true,
    });
    expect(sent()).toEqual(['POST']);
    expect(await post('Newsgroups: a', 'IHAVE <new@x>')).toMatchObject({ code: 437, upload: undefined });
  });
});

describe('a rule', () => {
  const HEADER = [
    'Newsgroups: open.a,open.b',
    'Subject: Make\r\n MONEY',
    'X-Tag: one',
    'X-Tag: two',
    `From: ${toWire('Émile')}`,
    `Date: ${new Date(Date.now() - 7_200_000).toUTCString()} (UTC)`,
  ].join('\r\n');
  const SIZE = `${HEADER}\r\n${BODY}`.length - 3;

  test.each([
    [{ headers: { SUBJECT: 'make money' } }, { headers: { Subject: 'money' } }],
    [
      { headers: { Subject: '*MONEY' }, caseSensitive: true },
      { headers: { Subject: '*money' }, caseSensitive: true },
    ],
    [{ headers: { 'X-Tag': 't?o' } }, { headers: { 'X-Other': '*' } }],
    [{ headers: { From: 'é[a-z]*' } }, { headers: { From: 'e*' } }],
    [{ headers: { 'X-Tag': true, Approved: false } }, { headers: { 'X-Tag': true, Approved: true } }],
    [{ groups: '*.b' }, { groups: '*,!open.*' }],
    [{ users: ['bob', 'alice'] }, { users: ['bob'] }],
    [{ size: { min: SIZE, max: SIZE } }, { size: { min: SIZE + 1 } }],
    [{ lines: { min: 2, max: 2 } }, { lines: { max: 1 } }],
    [{ crossposts: { min: 2 } }, { crossposts: { min: 3 } }],
    [{ age: { min: 3_600_000 } }, { age: { max: 3_600_000 } }],
  ])('matches on %j and not on %j', async (met, unmet) => {
    const { post } = await poster({}, [rule(unmet, reject('Wrong rule')), rule(met, reject('Nö'))]);
    expect((await post(HEADER)).line).toBe(toWire('441 Nö'));
  });

  test('removes, sets and adds fields, and leaves every other byte', async () => {
    const action = change({
      removeHeaders: ['SUBJECT'],
      setHeaders: { 'x-tag': 'new', Organization: 'Café' },
      addHeaders: { 'X-Kept': 'second' },
    });
    const { post } = await poster({}, [rule({}, action)]);
    const { upload } = await post(
      'X-Tag: 1\r\nSubject: a\r\n b\r\n..Dot:\t\xe9 \r\nX-TAG: 2\r\nX-Kept:first',
    );
    expect(upload.article.toString('latin1')).toBe(
      `x-tag: new\r\n..Dot:\t\xe9 \r\nX-Kept:first\r\n${toWire('Organization: Café')}\r\nX-Kept: second\r\n${BODY}`,
    );
  });

  test('that changes nothing leaves the very article', async () => {
    const action = change({
      removeHeaders: ['Absent'],
      setHeaders: { subject: 'Make MONEY' },
      backend: 'office',
    });
    const { post } = await poster({}, [rule({}, action)]);
    expect(await post(HEADER)).toMatchObject({ untouched: true, upload: { backend: 'office' } });
  });

  test('sees what earlier ones did; the first choice of backend holds', async () => {
    const { post } = await poster({}, [
      rule({}, change({ setHeaders: { Newsgroups: 'moved', 'Message-ID': '<new@x>' }, backend: 'first' })),
      rule({ groups: 'open.*' }, reject()),
      rule({ groups: 'moved' }, change({ backend: 'second' })),
    ]);
    expect((await post(HEADER)).upload).toMatchObject({
      groups: ['moved'],
      messageId: '<new@x>',
      backend: 'first',
    });
  });

  test('cannot move a post beyond the rights of its poster', async () => {
    const { post } = await poster(RESTRICTED, [rule({}, change({ addHeaders: { Newsgroups: 'secret' } }))]);
    expect((await post(HEADER)).line).toBe('441 You may not post to secret');
  });

  test('reads an encoded word however many made-up character sets come before it', async () => {
    const { post } = await poster({}, [rule({ headers: { Subject: '*pills' } }, reject())]);
    const decoys = Array.from({ length: 20 }, (_, index) => `=?made-up${index}?q?x?=`).join(' ');
    expect((await post(`Subject: ${decoys} =?UTF-8?q?p=69lls?=`)).code).toBe(441);
  });

  test('cannot be dodged with a header that the proxy could not read', async () => {
    const { post } = await poster({}, [rule({ headers: { Approved: true } }, reject())]);
    expect((await post(`X: ${'x'.repeat(70_000)}\r\nApproved: me`)).line).toBe(
      '441 The header is over 64 KiB',
    );
    expect((await post('Approved\v: me')).line).toMatch(/^441 A line of the header/);
  });
});

test('each post is one log line, and only those taken are counted', async () => {
  const answers = [
    provider,
    () => reply(441, 'Duplicate'),
    () => Promise.reject(new Failure('down', 'No backend')),
  ];
  const rules = [rule({ groups: 'closed' }, reject('Closed'), 'no more')];
  const { post, logged, counters } = await poster({}, rules, (request) => answers.shift()(request));
  const header = 'Newsgroups: a, b\r\nMessage-ID: <1@x>';
  await post(header);
  await post(header);
  await expect(post(header)).rejects.toBeInstanceOf(Failure);
  await post('Newsgroups: closed');
  expect(logged.slice(1)).toMatchObject([
    { msg: 'post', user: 'alice', address: HOME, groups: 'a,b', id: '<1@x>', backend: 'main' },
    { msg: 'post refused', reply: '441 Duplicate' },
    { msg: 'post failed', reason: 'No backend' },
    { msg: 'post refused', reason: 'Closed', rules: ['no more'] },
  ]);
  expect(counters.user('alice').posts).toBe(1);
});
