import { constants, createDeflateRaw, type DeflateRaw } from 'node:zlib';

/** The sending half of RFC 8054. The fastest level, since most of what passes is yEnc and barely shrinks. */
export function createDeflater(): DeflateRaw {
  return createDeflateRaw({ level: constants.Z_BEST_SPEED, flush: constants.Z_SYNC_FLUSH });
}
