import { crc32 } from 'node:zlib';
import { HOLD_LIMIT } from '../protocol/exchange.js';
import { PARTS, type Article } from './article.js';

/*
 * An article's file, big-endian:
 *
 *   0  "NNTPART" and the format's version     22  part (1 byte)
 *   8  CRC-32 of all that follows it          23  length of the id (2)
 *  12  time of the fetch (a double)           25  length of the backend's name (2)
 *  20  the worker that wrote it (2)           27  id, backend's name, and the block as on the wire
 */
const MAGIC = Buffer.from('NNTPART1');
const CHECKED_FROM = 12;
export const PREFIX_LENGTH = 27;

export const LARGEST_ARTICLE = HOLD_LIMIT;
export const LARGEST_FILE = PREFIX_LENGTH + 2 * 0xffff + LARGEST_ARTICLE;

export function encodedLength({ id, backend, data }: Article): number {
  return PREFIX_LENGTH + id.length + Buffer.byteLength(backend) + data.length;
}

export function encode(article: Article, writer: number): Buffer[] {
  const { id, backend, data } = article;
  const header = Buffer.alloc(encodedLength(article) - data.length);
  MAGIC.copy(header);
  header.writeDoubleBE(article.fetchedAt, 12);
  header.writeUInt16BE(writer, 20);
  header.writeUInt8(PARTS.indexOf(article.part), 22);
  header.writeUInt16BE(header.write(id, PREFIX_LENGTH, 'latin1'), 23);
  header.writeUInt16BE(header.write(backend, PREFIX_LENGTH + id.length), 25);
  header.writeUInt32BE(crc32(data, crc32(header.subarray(CHECKED_FROM))), MAGIC.length);
  return [header, data];
}

/** From the first `PREFIX_LENGTH` bytes, unchecked. Undefined for a file of another format or version. */
export function decodePrefix(file: Buffer): { fetchedAt: number; writer: number } | undefined {
  if (file.length < PREFIX_LENGTH || !MAGIC.equals(file.subarray(0, MAGIC.length))) return undefined;
  const fetchedAt = file.readDoubleBE(12);
  return Number.isFinite(fetchedAt) ? { fetchedAt, writer: file.readUInt16BE(20) } : undefined;
}

/** Undefined if the file is damaged or cut short. */
export function decode(file: Buffer): Article | undefined {
  const prefix = decodePrefix(file);
  if (!prefix || file.readUInt32BE(MAGIC.length) !== crc32(file.subarray(CHECKED_FROM))) return undefined;
  const part = PARTS[file.readUInt8(22)];
  const idEnd = PREFIX_LENGTH + file.readUInt16BE(23);
  const backendEnd = idEnd + file.readUInt16BE(25);
  if (part === undefined || backendEnd >= file.length) return undefined;
  return {
    id: file.toString('latin1', PREFIX_LENGTH, idEnd),
    part,
    backend: file.toString('utf8', idEnd, backendEnd),
    fetchedAt: prefix.fetchedAt,
    data: file.subarray(backendEnd),
  };
}
