import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { COMMANDS } from '../../src/protocol/command-table.js';
import { command, parseCommand } from '../../src/protocol/command.js';
import { answers, withoutNumber } from '../../src/protocol/status-line.js';
import { SEEDED } from './splits.js';

describe('parsing a command', () => {
  test.each([
    ['body <A@b>', 'BODY <A@b>', 'id'],
    [' Article \t 12 ', 'ARTICLE 12', 'number'],
    ['stat', 'STAT', 'current'],
    ['hdr Subject', 'HDR Subject', 'current'],
    ['xpat Subject 1- *a b*', 'XPAT Subject 1- *a b*', 'number'],
    ['list active Misc.*', 'LIST ACTIVE Misc.*', 'none'],
  ])('%j is sent as %j', (typed, line, target) =>
    expect(parseCommand(typed)).toMatchObject({ line, target }),
  );

  test.each([
    ['', 500],
    ['SLAVE', 500],
    ['LIST NONSENSE', 501],
    ['MODE STREAM', 501],
    ['GROUP', 501],
    ['GROUP a b', 501],
    ['BODY a@b', 501],
    ['BODY 1-2', 501],
    ['OVER 1-2-3', 501],
    ['NEXT 1', 501],
    ['IHAVE 1', 501],
  ])('%j gets %i', (line, code) => expect(parseCommand(line)).toMatchObject({ code }));

  test('what is accepted is one line, no longer than what was typed, that means the same again', () => {
    const word = fc.constantFrom(' ', ' ', '\t', ' 1', '-', ' <a@b>', 'x', '\r', '\n', '\0', '\xdf', '\x85');
    let accepted = 0;
    fc.assert(
      fc.property(fc.constantFrom(...COMMANDS), fc.array(word, { maxLength: 4 }), ({ name }, words) => {
        const typed = name.toLowerCase() + words.join('');
        const parsed = parseCommand(typed);
        if ('code' in parsed) return;
        accepted++;
        expect(parsed.line).toMatch(/^[\x20-\x7e\x80-\xff]+$/);
        expect(parsed.line.length).toBeLessThanOrEqual(typed.length);
        expect(parseCommand(parsed.line)).toEqual(parsed);
      }),
      SEEDED,
    );
    expect(accepted).toBeGreaterThan(50);
  });
});

describe('checking a status line', () => {
  test.each([
    ['BODY <a@b>', '222 0 <a@b>', true],
    ['BODY <a@b>', '222', true],
    ['BODY <a@b>', '503 Fault', true],
    ['BODY <a@b>', '222 0 <c@d>', false],
    ['BODY <a@b>', '430 No such article <c@d>', false],
    ['BODY <a@b>', '220 0 <a@b>', true],
    ['BODY <a@b>', '220, 0 <c@d>', false],
    ['BODY <a@b>', '221 0 <a@b>', false],
    ['BODY <a@b>', '222 0 <a@b>c>', false],
    ['BODY <a@b>', '412 No group', false],
    ['BODY <a@b>', '200 Welcome', false],
    ['STAT 007', '223 7 <a@b>', true],
    ['STAT 7', '223 8 <a@b>', false],
    ['GROUP a.b', '211 1 1 1 a.b', true],
    ['GROUP a.b', '211 1 1 1 a.c', false],
  ])('%s answered by %j: %s', (asked, line, fits) => {
    expect(answers(command(asked), Number(line.slice(0, 3)), line)).toBe(fits);
  });

  test.each([
    ['222 17 <a@b> body', '222 0 <a@b> body'],
    ['223', '223 0 <a@b>'],
  ])('%j to a message-id becomes %j', (line, wanted) => expect(withoutNumber(line, '<a@b>')).toBe(wanted));
});
