import { LF, YencData } from './yenc-data.js';

/** A flaw that shows in so much data is no quotation, whatever text stands before it. */
const MORE_THAN_QUOTED = 4096;
/** One changed byte can add or take one of the data's; a quotation is off by far more. */
const NEARLY = 2;
const USUAL_LINE = 128;

export interface Flaw {
  readonly kind: 'crc' | 'size' | 'truncated';
  /** False where it may just as well be a text that quotes a few lines of yEnc. */
  readonly certain: boolean;
}

type Fields = ReadonlyMap<string, string>;

/** The `key=value` words of a keyword line. A name comes last and may hold anything. */
function fieldsOf(line: string): Fields {
  const fields = new Map<string, string>();
  for (const word of line.split(/\s+/)) {
    const equals = word.indexOf('=');
    if (word.startsWith('name=')) break;
    if (equals > 0) fields.set(word.slice(0, equals), word.slice(equals + 1));
  }
  return fields;
}

function numberIn(fields: Fields | undefined, key: string): number | undefined {
  const digits = fields?.get(key) ?? '';
  return /^\d+$/.test(digits) ? Number(digits) : undefined;
}

/** Some posters leave out leading zeros, and some write 16 digits, of which the low 32 bits count. */
function crcIn(fields: Fields, key: string): number | undefined {
  const digits = fields.get(key) ?? '';
  return /^[\da-f]{1,16}$/i.test(digits) ? parseInt(digits.slice(-8), 16) : undefined;
}

/** From `=ybegin` to `=yend`: what the poster declared, against what arrived. */
export class YencPart {
  readonly fileSize: number | undefined;
  readonly #header: Fields;
  readonly #afterText: boolean;
  readonly #data = new YencData();
  #range: Fields | undefined;
  #firstLine = 0;
  #pastFirstLine = false;

  constructor(header: string, afterText: boolean) {
    this.#header = fieldsOf(header);
    this.#afterText = afterText;
    this.fileSize = numberIn(this.#header, 'size');
  }

  /** Of the data so far, decoded. */
  get size(): number {
    return this.#data.size;
  }

  /** Takes the `=ypart` line. */
  setRange(line: string): void {
    this.#range = fieldsOf(line);
  }

  /** As `YencData.read`. */
  read(window: Buffer, start: number): number {
    const stop = this.#data.read(window, start);
    if (!this.#pastFirstLine && stop > start) {
      const lineFeed = window.indexOf(LF, start);
      this.#pastFirstLine = lineFeed >= 0;
      this.#firstLine += (this.#pastFirstLine ? lineFeed : stop) - start;
    }
    return stop;
  }

  /** Takes the `=yend` line, if there is one. */
  end(trailer: string | undefined): Flaw | undefined {
    if (trailer === undefined) return { kind: 'truncated', certain: this.#looksEncoded };
    const fields = fieldsOf(trailer);
    const crc = crcIn(fields, 'pcrc32') ?? (this.#isWholeFile ? crcIn(fields, 'crc32') : undefined);
    // Posters get the sizes in the header wrong, so those count only where nothing else vouches for the data.
    const size =
      numberIn(fields, 'size') ?? (crc === undefined ? this.#announcedSize : undefined) ?? this.size;
    if (size !== this.size) {
      return { kind: 'size', certain: Math.abs(size - this.size) <= NEARLY || this.#looksEncoded };
    }
    return crc === undefined || crc === this.#data.crc ? undefined : { kind: 'crc', certain: true };
  }

  get #announcedSize(): number | undefined {
    if (this.#range === undefined) return numberIn(this.#header, 'part') ? undefined : this.fileSize;
    const [begin, end] = [numberIn(this.#range, 'begin'), numberIn(this.#range, 'end')];
    return begin === undefined || end === undefined ? undefined : end - begin + 1;
  }

  get #isWholeFile(): boolean {
    const places = [numberIn(this.#header, 'part'), numberIn(this.#header, 'total')];
    if (this.#range === undefined && places[0] === undefined) return true;
    places.push(numberIn(this.#range, 'begin'));
    return this.size === this.fileSize && places.every((place) => (place ?? 1) <= 1);
  }

  /** An encoder fills its lines, and prose does not. */
  get #looksEncoded(): boolean {
    const full = this.#firstLine >= Math.min(numberIn(this.#header, 'line') ?? USUAL_LINE, USUAL_LINE);
    return full && (!this.#afterText || this.size >= MORE_THAN_QUOTED);
  }
}
