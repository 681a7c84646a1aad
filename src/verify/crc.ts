// CRC-32 at a fraction of zlib's cost, with nothing but XOR (Sam Russell's "Chorba" method).
//
// x^300 + x^155 + x^117 + x^89 + 1 is a multiple of the CRC's polynomial, and stays one when every exponent is
// multiplied by 128. So clearing 16 bytes of a message, and XORing them into those that lie 145, 183, 211 and
// 300 times 16 bytes further on, leaves its CRC as it was. Done from front to back, that leaves zeros and a
// short tail, and only the tail goes to zlib.
import { crc32 } from 'node:zlib';
import { kernels, reserveScratch } from '../protocol/arena.js';

const TAIL = 300 * 16;
const WORTH_FOLDING = 3 * TAIL;

/** The most bytes that are summed at once. */
export const CRC_INPUT_SIZE = 256 * 1024;

// The fold looks back by a tail's length, and must find zeros there at the start.
const space = reserveScratch(TAIL + CRC_INPUT_SIZE + 16);
const tail = reserveScratch(TAIL + 16);

/** Where to put the bytes. It has 16 to spare, for writers that overshoot. */
export const crcInput = space.subarray(TAIL);

/** Continues `crc` over the first `length` bytes of `crcInput`, and destroys them. */
export function sumCrcInput(length: number, crc: number): number {
  // zlib starts afresh when it is given an empty buffer.
  if (length === 0) return crc;
  if (!kernels || length < WORTH_FOLDING) return crc32(crcInput.subarray(0, length), crc);

  // With the running value XORed into the first bytes, the sum starts from 0, which leading zeros don't change.
  crcInput.writeInt32LE(crcInput.readInt32LE(0) ^ ~crc, 0);
  const folded = length - (length % 16) - TAIL;
  kernels.foldCrc(crcInput.byteOffset, crcInput.byteOffset + folded, space.byteOffset);
  // The tail takes in what was folded, but passes nothing on within itself.
  const rest = crcInput.copy(tail, 0, folded, length);
  crcInput.fill(0, folded, length);
  kernels.foldCrc(tail.byteOffset, tail.byteOffset + TAIL, space.byteOffset + folded);
  return crc32(tail.subarray(0, rest), 0xffffffff);
}
