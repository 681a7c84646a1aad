// What the provider sends. The load generator builds the same bytes, and compares all that it receives.
import { createCipheriv } from 'node:crypto';

const VARIANTS = 4;
const LARGEST_PIECE = 750_000;
const LINE = 128;
const TERMINATOR = Buffer.from('.\r\n');
const TRAILER = Buffer.from('=yend\r\n.\r\n');
const ESCAPED = new Set([0x00, 0x0a, 0x0d, 0x3d]);

const built = new Map();

function once(key, build) {
  if (!built.has(key)) built.set(key, build());
  return built.get(key);
}

/** Dot-stuffed yEnc lines of random bytes, as an archive gives: CR, LF and dots are as frequent as in life. */
function yEnc(size, seed) {
  const random = createCipheriv('aes-128-ctr', Buffer.alloc(16, seed), Buffer.alloc(16));
  const lines = Buffer.alloc(size + 2 * LINE);
  let length = 0;
  let column = 0;
  for (const byte of random.update(Buffer.alloc(size + LINE))) {
    const escape = ESCAPED.has(byte);
    if (escape) lines[length++] = 0x3d;
    else if (column === 0 && byte === 0x2e) lines[length++] = 0x2e;
    lines[length++] = escape ? byte + 64 : byte;
    column += escape ? 2 : 1;
    if (column < LINE) continue;
    length += lines.write('\r\n', length);
    column = 0;
    if (length >= size) break;
  }
  return lines.subarray(0, length);
}

/** `owner` makes it unique. The size and the serial number tell the provider what to send. */
export const messageId = (size, serial, owner) => `<${size}.${serial}.${owner}@bench.invalid>`;

/** The first line of a body names its article, so that no reply can pass for another. */
export const firstLine = (id) => `=ybegin line=${LINE} name=${id}\r\n`;

/** The rest of the body, with the terminator, as shared buffers. */
export function bodyPieces(id) {
  const size = parseInt(id.slice(1));
  const variant = parseInt(id.slice(id.indexOf('.') + 1)) % VARIANTS;
  return once(`body ${size} ${variant}`, () => {
    const count = Math.ceil(size / LARGEST_PIECE);
    const length = Math.round(size / count);
    const piece = (seed) => once(`lines ${length} ${seed}`, () => yEnc(length, seed));
    return [...Array.from({ length: count }, (_, index) => piece((variant + index) % VARIANTS)), TRAILER];
  });
}

export const groupName = (number) => `alt.bench.topic${number % 997}.group${number}`;

export function activePieces(groups) {
  return once(`active ${groups}`, () => {
    const lines = Array.from(
      { length: groups },
      (_, number) => `${groupName(number)} 0000001000 0000000001 y\r\n`,
    );
    return [Buffer.from(lines.join('')), TERMINATOR];
  });
}
