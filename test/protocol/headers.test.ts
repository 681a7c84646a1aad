import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Block } from '../../src/protocol/block.js';
import {
  createField,
  HEADER_LIMIT,
  newsgroupsOf,
  parseHeader,
  valuesOf,
  xrefGroups,
} from '../../src/protocol/headers.js';
import { toWire } from '../../src/protocol/text.js';

const parse = (text) => parseHeader(Buffer.from(text, 'latin1'));

test.each([
  ['folded', 'Newsgroups: a,\r\n\tb'],
  ['folded after the colon', 'Newsgroups:\r\n a\r\n ,b'],
  ['in any case', 'nEWSGROUPS:a,b'],
  ['repeated', 'Newsgroups: a\r\nSubject: x\r\nNewsgroups: b,a'],
  ['with blanks before the colon', 'Newsgroups \t: a, b,'],
  ['behind a dot that a server drops', 'Newsgroups: a\r\n.Newsgroups: b'],
  ['after a bare LF', 'Subject: x\nNewsgroups: a b'],
])('finds the groups of a field that is %s', (_, header) => {
  const { fields, state } = parse(`${header}\r\n\r\nNewsgroups: in.the.body\r\n.\r\n`);
  expect([newsgroupsOf(fields), state]).toEqual([['a', 'b'], 'sound']);
});

test('ends at the terminator where there is no body', () => {
  expect(parse('A: 1\r\n.\r\n')).toMatchObject({
    length: 6,
    state: 'sound',
    fields: [{ name: 'a', value: '1' }],
  });
  expect(parse('.\r\n')).toEqual({ length: 0, state: 'sound', fields: [] });
});

test.each(['no colon', ' leading: blank', ': no name', 'two words: x', 'Newsgroups\r\n : a'])(
  'marks %j as malformed and reads on',
  (line) => {
    const { fields, state } = parse(`${line}\r\nB: 2\r\n\r\n.\r\n`);
    expect([valuesOf(fields, 'b'), state]).toEqual([['2'], 'malformed']);
  },
);

test('reads a header of exactly the limit, and says when there is more', () => {
  const header = (size) => `A: 1\r\nB: ${'x'.repeat(size - 11)}\r\n`;
  expect(parse(`${header(HEADER_LIMIT)}.\r\n`)).toMatchObject({ state: 'sound', length: HEADER_LIMIT });
  expect(parse(`${header(HEADER_LIMIT + 1)}\r\n.\r\n`)).toMatchObject({ state: 'too_long', length: 6 });
  expect(parse(`${header(HEADER_LIMIT)}C: 3\r\n\r\n.\r\n`).state).toBe('too_long');
});

test('keeps a UTF-8 character that ends in the byte of a no-break space', () => {
  expect(newsgroupsOf(parse(`Newsgroups: ${toWire('fr.voilà')}\r\n.\r\n`).fields)).toEqual([
    toWire('fr.voilà'),
  ]);
});

test('a field of our own is one stuffed line', () => {
  expect(createField('.X', 'a\r\nControl: b').raw).toBe('..X: a Control: b\r\n');
});

test('takes the groups from an Xref', () => {
  expect(xrefGroups('news.example a.b:1  c:22')).toEqual(['a.b', 'c']);
});

test('the fields hold every byte of the header, however a block is cut', () => {
  const text = fc.string({
    unit: fc.constantFrom('a', ':', ' ', '\t', '.', '\r\n', '\n', '\r', '\xa0'),
    maxLength: 40,
  });
  const property = fc.property(text, fc.nat(45), (start, cut) => {
    const bytes = Buffer.from(`${start}\r\n.\r\n`, 'latin1');
    const header = parseHeader(bytes);
    expect(header.fields.map((field) => field.raw).join('')).toBe(bytes.toString('latin1', 0, header.length));
    expect(bytes.toString('latin1', header.length)).toMatch(/^\.?\r?\n/);
    expect(parseHeader(new Block([bytes.subarray(0, cut), bytes.subarray(cut)]))).toEqual(header);
  });
  fc.assert(property, { seed: 5536, numRuns: 1000 });
});
