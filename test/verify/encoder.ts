// A yEnc encoder written from the draft, which shares nothing with the checker: not even zlib's CRC.
import { createCipheriv, createHash } from 'node:crypto';

const TABLE = Int32Array.from({ length: 256 }, (_, value) => {
  for (let bit = 0; bit < 8; bit++) value = value & 1 ? (value >>> 1) ^ 0xedb88320 : value >>> 1;
  return value;
});

export function crcOf(data: Uint8Array) {
  let crc = ~0;
  for (let at = 0; at < data.length; at++) crc = TABLE[(crc ^ data[at]) & 0xff] ^ (crc >>> 8);
  return (~crc >>> 0).toString(16).padStart(8, '0');
}

/** Random bytes that depend only on the seed. */
export function noise(seed: string, size: number) {
  const key = createHash('md5').update(seed).digest();
  return createCipheriv('aes-128-ctr', key, key).update(Buffer.alloc(size));
}

export interface Style {
  line?: number;
  /** Characters that it escapes besides the four that it must. */
  escapes?: string;
}

/** Data lines as a poster writes them: not dot-stuffed, and without line ends. */
export function dataLines(data: Uint8Array, { line = 128, escapes = '' }: Style = {}) {
  const critical = new Set(Buffer.from(`\0\r\n=${escapes}`, 'latin1'));
  const current = Buffer.alloc(line + 1);
  const lines: string[] = [];
  let length = 0;
  data.forEach((byte, index) => {
    const code = (byte + 42) % 256;
    const escaped = critical.has(code);
    if (escaped) current[length++] = 0x3d;
    current[length++] = escaped ? (code + 64) % 256 : code;
    if (length < line && index < data.length - 1) return;
    lines.push(current.toString('latin1', 0, length));
    length = 0;
  });
  return lines;
}

/** The lines of the second part of a larger file. */
export function partLines(data: Uint8Array, style: Style & { fileSize?: number } = {}) {
  const { line = 128, fileSize = 3 * data.length } = style;
  return [
    `=ybegin part=2 total=3 line=${line} size=${fileSize} name=sample.bin`,
    `=ypart begin=${data.length + 1} end=${2 * data.length}`,
    ...dataLines(data, style),
    `=yend size=${data.length} part=2 pcrc32=${crcOf(data)}`,
  ];
}

/** As a server sends them, without the terminator. */
export function onWire(lines: string[]) {
  return Buffer.from(lines.map((line) => `${line.replace(/^\./, '..')}\r\n`).join(''), 'latin1');
}

export const yencBody = (seed: string, size = 2000, fileSize?: number) =>
  onWire(partLines(noise(seed, size), { fileSize }));

/** The ways in which providers spoil a body that they still answer with 222. */
export const DAMAGE = {
  'a wrong CRC'(body: Buffer) {
    const copy = Buffer.from(body);
    // A letter that follows no "=", so that the size stays right.
    const data = body.indexOf('\n', body.indexOf('=ypart')) + 1;
    const at = data + body.toString('latin1', data, data + 500).search(/(?<!=)[a-x]/);
    copy[at]++;
    return copy;
  },
  'data that stops before =yend': (body: Buffer) =>
    body.subarray(0, body.indexOf('\r\n', body.length >> 1) + 2),
  'an empty body': () => Buffer.alloc(0),
  'a notice of removal': () => onWire(['This article has been removed.']),
} satisfies Record<string, (body: Buffer) => Buffer>;
