import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseProxyHeader } from '../../src/protocol/proxy-header.js';
import { SEEDED } from './splits.js';

const SIGNATURE = Buffer.from('0d0a0d0a000d0a515549540a', 'hex');

function binary(command: number, family: number, payload: Buffer) {
  return Buffer.concat([SIGNATURE, Buffer.of(command, family, payload.length >> 8, payload.length), payload]);
}

const bytes = (maxLength: number) => fc.uint8Array({ maxLength }).map((array) => Buffer.from(array));
const hex = (text: string) => Buffer.from(text, 'hex');

const headers = fc.tuple(fc.ipV4(), bytes(40)).chain(([address, extensions]) => {
  const four = Buffer.concat([Buffer.from(address.split('.').map(Number)), Buffer.alloc(8), extensions]);
  const six = Buffer.concat([hex('20010db8000000000000000000000007'), Buffer.alloc(20), extensions]);
  return fc.constantFrom<[Buffer, string | undefined]>(
    [Buffer.from(`PROXY TCP4 ${address} 192.0.2.1 4000 119\r\n`), address],
    [Buffer.from('PROXY TCP6 2001:DB8:0:0:0:0:0:7 ::1 4000 119\r\n'), '2001:db8::7'],
    [Buffer.from('PROXY UNKNOWN\r\n'), undefined],
    [binary(0x21, 0x11, four), address],
    [binary(0x21, 0x21, six), '2001:db8::7'],
    [binary(0x20, 0x11, four), undefined],
    [binary(0x21, 0x00, extensions), undefined],
  );
});

const verdictsOf = (wire: Buffer) =>
  Array.from({ length: wire.length + 1 }, (_, length) => parseProxyHeader(wire.subarray(0, length)));

test('a header is incomplete up to its last byte, and the same whatever follows it', () => {
  fc.assert(
    fc.property(headers, bytes(20), ([header, address], after) => {
      expect(verdictsOf(Buffer.concat([header, after]))).toEqual([
        ...Array(header.length).fill('incomplete'),
        ...Array(after.length + 1).fill({ length: header.length, address }),
      ]);
    }),
    { ...SEEDED, numRuns: 200 },
  );
});

test('a damaged header never throws, and a verdict never changes as more bytes arrive', () => {
  fc.assert(
    fc.property(headers, fc.nat(), fc.nat(255), bytes(120), ([header], at, byte, after) => {
      const wire = Buffer.concat([header, after]);
      wire[at % header.length] = byte;
      const verdicts = verdictsOf(wire);
      const first = verdicts.findIndex((verdict) => verdict !== 'incomplete');
      const settled = first < 0 ? [] : verdicts.slice(first);
      expect(settled).toEqual(settled.map(() => settled[0]));
    }),
    SEEDED,
  );
});

test.each([
  ['a command', Buffer.from('MODE READER\r\n')],
  ['a host name', Buffer.from('PROXY TCP4 example.test 192.0.2.1 1 2\r\n')],
  ['an address of the other family', Buffer.from('PROXY TCP4 ::1 ::1 1 2\r\n')],
  ['missing fields', Buffer.from('PROXY TCP4 192.0.2.1\r\n')],
  ['a line that does not end', Buffer.from(`PROXY ${'a'.repeat(101)}`)],
  ['an unknown version', binary(0x31, 0x11, Buffer.alloc(12))],
  ['too few bytes for its addresses', binary(0x21, 0x21, Buffer.alloc(12))],
])('%s is invalid', (_, wire) => expect(parseProxyHeader(wire)).toBe('invalid'));
