// `indexOf` stops at every line end, which makes the search for the terminator a sixth of the cost of
// relaying. WebAssembly can compare 16 bytes at once, but only in its own memory, so slabs are cut from that.

const PAGE = 64 * 1024;
const PAGES = 1024;

interface Wasm {
  Module: new (bytes: Uint8Array) => object;
  Memory: new (size: { initial: number }) => { buffer: ArrayBuffer };
  Instance: new (
    module: object,
    imports: object,
  ) => { exports: { skip: (at: number, last: number) => number } };
}
// Node's type definitions leave it out, and `--jitless` leaves it undefined.
declare const WebAssembly: Wasm;

const [AT, LAST, LF, CR] = [0, 1, 2, 3];
const [I32, V128] = [0x7f, 0x7b];
const get = (local: number): number[] => [0x20, local];
const set = (local: number): number[] => [0x21, local];
const constant = (value: number): number[] => [0x41, ...(value < 64 ? [value] : [value | 0x80, 0])];
const load = (offset: number): number[] => [...get(AT), 0xfd, 0x00, 0, offset];
const [SPLAT, EQUAL, AND, OR, ANY] = [0x0f, 0x23, 0x4e, 0x50, 0x53].map((code) => [0xfd, code]);
const [BLOCK, LOOP, END, ADD, ABOVE] = [[0x02, 0x40], [0x03, 0x40], [0x0b], [0x6a], [0x4b]];
const [REPEAT, LEAVE_IF] = [
  [0x0c, 0],
  [0x0d, 1],
];

/** For each of 16 places: is there an LF, and two bytes on a CR? */
const suspects = (offset: number): unknown[] => [
  load(offset),
  get(LF),
  EQUAL,
  load(offset + 2),
  get(CR),
  EQUAL,
  AND,
];

/** skip(at, last): advances `at` by 64 bytes at a time until it is past `last` or they hold a suspect. */
// prettier-ignore
const SKIP = [
  [1, 2, V128],
  constant(10), SPLAT, set(LF),
  constant(13), SPLAT, set(CR),
  BLOCK, LOOP,
    get(AT), get(LAST), ABOVE, LEAVE_IF,
    suspects(0), suspects(16), OR, suspects(32), OR, suspects(48), OR, ANY, LEAVE_IF,
    get(AT), constant(64), ADD, set(AT), REPEAT,
  END, END,
  get(AT), END,
];
const STEP_READS = 66;

function flatten(parts: unknown[]): number[] {
  return parts.flat(Infinity).map(Number);
}

/** With its length in front, as two bytes of LEB128. */
function sized(...parts: unknown[]): number[] {
  const bytes = flatten(parts);
  return [(bytes.length & 0x7f) | 0x80, bytes.length >> 7, ...bytes];
}

const name = (text: string): number[] => sized([...Buffer.from(text)]);

function instantiate(): { memory: ArrayBuffer; skip: (at: number, last: number) => number } | undefined {
  const sections = {
    header: [0x00, 0x61, 0x73, 0x6d, 1, 0, 0, 0],
    types: [1, sized(1, 0x60, 2, I32, I32, 1, I32)],
    imports: [2, sized(1, name('arena'), name('memory'), 2, 0, 0)],
    functions: [3, sized(1, 0)],
    exports: [7, sized(1, name('skip'), 0, 0)],
    code: [10, sized(1, sized(SKIP))],
  };
  try {
    const memory = new WebAssembly.Memory({ initial: PAGES });
    const module = new WebAssembly.Module(Uint8Array.from(flatten(Object.values(sections))));
    return {
      memory: memory.buffer,
      skip: new WebAssembly.Instance(module, { arena: { memory } }).exports.skip,
    };
  } catch {
    // No WebAssembly, no SIMD or no address space: ordinary buffers work too.
    return undefined;
  }
}

const arena = instantiate();
let cut = 0;

/** A buffer that `skipClearBytes` is fast on, until 64 MiB are given out. Untouched pages cost no memory. */
export function cutFromArena(size: number): Buffer | undefined {
  if (!arena || cut + size > PAGES * PAGE) return undefined;
  cut += size;
  return Buffer.from(arena.memory, cut - size, size);
}

/** An offset from `start` on, before which no terminator begins. It need not be the greatest. */
export function skipClearBytes(bytes: Buffer, start: number): number {
  if (bytes.length - start < STEP_READS || bytes.buffer !== arena?.memory) return start;
  const base = bytes.byteOffset;
  // A terminator begins one byte before its first LF.
  return Math.max(start, arena.skip(base + start, base + bytes.length - STEP_READS) - base - 1);
}
