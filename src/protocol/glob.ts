import type { Clue } from './shortlist.js';

/** Characters in one pattern. It bounds the work for each character of the text. */
const LONGEST_GLOB = 1024;

/** The code points that one place in a pattern accepts. Both ends of a range are included. */
interface CharacterSet {
  readonly ranges: readonly (readonly [number, number])[];
  readonly negated: boolean;
}

type Token = CharacterSet | '*';

const ANY: CharacterSet = { ranges: [], negated: true };
const TOKEN = /\\.|\[[!^]?\]?[^\]]*\]|./gsu;
const RANGE = /(.)(?:-(.))?/gsu;
const PLAIN = /^(\*?)([^*?[\\]*)(\*?)$/;

/**
 * One pattern of `*`, `?`, `[...]` and `\`, as a test of a whole Unicode text. Its time is linear in the
 * text, whatever the pattern. An unclosed `[` stands for itself.
 */
export function compileGlob(pattern: string): (text: string) => boolean {
  const [, before, literal, after] = PLAIN.exec(pattern) ?? [];
  if (literal === undefined || (before && after)) return automaton(tokensOf(pattern));
  if (before) return (text) => text.endsWith(literal);
  return after ? (text) => text.startsWith(literal) : (text) => text === literal;
}

/** Each run of plain characters in a pattern is in every text that it matches. */
export function globClues(pattern: string): Clue[] {
  const runs = [''];
  for (const [word] of pattern.matchAll(TOKEN)) {
    if (/^(?:[*?]|\[.+)$/s.test(word)) runs.push('');
    else runs[runs.length - 1] += word.length > 1 && word.startsWith('\\') ? word.slice(1) : word;
  }
  return runs.filter(Boolean).map((run) => [run]);
}

export function globProblem(pattern: string): string | undefined {
  if (pattern.length > LONGEST_GLOB) return `a pattern is longer than ${LONGEST_GLOB} characters`;
  const words: string[] = pattern.match(TOKEN) ?? [];
  if (words.some((word) => /^\[(?:[!^]?\])?$/.test(word))) {
    return 'a "[" is not closed; write "\\[" for the character itself';
  }
  if (words.includes('\\')) return 'a pattern ends with a lone "\\"';
  const reversed = (token: Token): boolean => token !== '*' && token.ranges.some(([from, to]) => from > to);
  return tokensOf(pattern).some(reversed) ? 'a range in "[...]" runs backwards' : undefined;
}

/** Cuts a list of patterns at the commas that are neither escaped nor inside `[...]`. */
export function splitGlobs(list: string): string[] {
  const patterns = [''];
  for (const [word] of list.matchAll(TOKEN)) {
    if (word === ',') patterns.push('');
    else patterns[patterns.length - 1] += word;
  }
  return patterns;
}

const codeOf = (character: string): number => character.codePointAt(0) ?? 0;

function tokensOf(pattern: string): Token[] {
  return Array.from(pattern.matchAll(TOKEN), ([word]): Token => {
    if (word === '*') return '*';
    if (word === '?') return ANY;
    if (word.length > 1 && word.startsWith('[')) {
      const negated = /^\[[!^]/.test(word);
      const members = word.slice(negated ? 2 : 1, -1).matchAll(RANGE);
      return {
        negated,
        ranges: Array.from(members, ([, from = '', to = from]) => [codeOf(from), codeOf(to)]),
      };
    }
    const code = codeOf(word.length > 1 && word.startsWith('\\') ? word.slice(1) : word);
    return { negated: false, ranges: [[code, code]] };
  });
}

/** Shift-and: bit n of the state says that the text so far can have filled the pattern's first n places. */
function automaton(tokens: readonly Token[]): (text: string) => boolean {
  const places = tokens.filter((token) => token !== '*');
  const words = (places.length >> 5) + 1;
  const setBit = (bits: Int32Array, row: number, bit: number): void => {
    const index = row * words + (bit >> 5);
    bits[index] = (bits[index] ?? 0) | (1 << bit);
  };

  const stars = new Int32Array(words);
  let filled = 0;
  for (const token of tokens) {
    if (token === '*') setBit(stars, 0, filled);
    else filled++;
  }

  // Code points between two neighbouring edges are all treated alike, so they share a row of `accepts`.
  const ends = places.flatMap(({ ranges }) => ranges.flatMap(([from, to]) => [from, to + 1]));
  const edges = [...new Set([0, ...ends])].sort((a, b) => a - b);
  const accepts = new Int32Array(edges.length * words);
  edges.forEach((code, row) => {
    places.forEach(({ ranges, negated }, place) => {
      const listed = ranges.some(([from, to]) => from <= code && code <= to);
      if (listed !== negated) setBit(accepts, row, place + 1);
    });
  });
  const asciiRows = Uint8Array.from({ length: 128 }, (_, code) => rowOf(edges, code));

  const state = new Int32Array(words);
  return (text) => {
    for (let word = 0; word < words; word++) state[word] = word === 0 ? 1 : 0;
    for (let index = 0; index < text.length; index++) {
      const code = text.codePointAt(index) ?? 0;
      if (code > 0xffff) index++;
      const row = (code < 128 ? (asciiRows[code] ?? 0) : rowOf(edges, code)) * words;
      let carry = 0;
      let alive = 0;
      for (let word = 0; word < words; word++) {
        const bits = state[word] ?? 0;
        const next = (((bits << 1) | carry) & (accepts[row + word] ?? 0)) | (bits & (stars[word] ?? 0));
        carry = bits >>> 31;
        state[word] = next;
        alive |= next;
      }
      if (alive === 0) return false;
    }
    return ((state[words - 1] ?? 0) & (1 << places.length)) !== 0;
  };
}

/** The index of the last edge at or below `code`. */
function rowOf(edges: readonly number[], code: number): number {
  let low = 0;
  let high = edges.length - 1;
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if ((edges[middle] ?? 0) <= code) low = middle;
    else high = middle - 1;
  }
  return low;
}
