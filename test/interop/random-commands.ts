/** A seeded source of choices (Park and Miller's generator). */
export class Dice {
  #state: number;

  constructor(seed: number) {
    this.#state = (Math.imul(seed, 0x9e3779b1) >>> 2) + 1;
  }

  below(limit: number) {
    this.#state = (this.#state * 48271) % 0x7fffffff;
    return this.#state % limit;
  }

  pick<T>(choices: readonly T[]) {
    return choices[this.below(choices.length)];
  }
}

/** What commands can name. Some of it does not exist. */
export interface Vocabulary {
  groups: string[];
  ids: string[];
  /** Article numbers go up to about this. */
  highest: number;
}

/** `{name}` stands for a random value. Repeats make a command likelier. */
const TEMPLATES = [
  ...Array(5).fill('GROUP {group}'),
  ...Array(7).fill('NEXT'),
  ...Array(4).fill('LAST'),
  ...Array(5).fill('{fetch}'),
  ...Array(6).fill('{fetch} {number}'),
  ...Array(3).fill('{fetch} {id}'),
  ...['LISTGROUP', 'LISTGROUP {group}', 'LISTGROUP {group} {range}'],
  ...['OVER', 'XOVER', 'HDR {header}', 'XHDR {header}'].flatMap((start) =>
    ['', ' {range}', ' {range}', ' {id}'].map((end) => start + end),
  ),
  ...['XPAT {header} {range} {pattern}', 'XPAT {header} {id} {pattern}'],
  ...['LIST', 'LIST {listing}', 'LIST {listing} {wildmat}', 'LIST {information}'],
  ...['XGTITLE', 'XGTITLE {wildmat}', 'NEWGROUPS {moment}', 'NEWNEWS {wildmat} {moment}'],
  ...['{other}', '{mistake}', '{mistake}'],
];

const WORDS: Record<string, string[]> = {
  fetch: ['ARTICLE', 'HEAD', 'BODY', 'STAT', 'stat'],
  header: ['Subject', 'message-id', 'Xref', 'X-Colour', 'Lines', ':bytes', ':lines', ':unknown'],
  pattern: ['*', '*1*', '*[2-4]@*', 'About *', 'nothing'],
  listing: ['ACTIVE', 'active', 'COUNTS', 'NEWSGROUPS', 'ACTIVE.TIMES', 'SUBSCRIPTIONS'],
  information: [
    'OVERVIEW.FMT',
    'HEADERS',
    'HEADERS MSGID',
    'MOTD',
    'DISTRIB.PATS',
    'DISTRIBUTIONS',
    'MODERATORS',
  ],
  wildmat: ['*', 'test.*', 'test.*,!test.b*', 'test.?aps', 'test.empty', 'test.none', 'TEST.*'],
  moment: ['20200101 000000 GMT', '200101 000000', '20990101 000000 GMT', '20201301 000000', 'then now'],
  other: ['DATE', 'MODE READER', 'HELP', 'CAPABILITIES', 'AUTHINFO USER again', 'XROVER 1-'],
  mistake: [
    ...[
      'NONSENSE',
      'GROUP',
      'GROUP a b',
      'NEXT 1',
      'LIST NONSENSE',
      'LIST MOTD x',
      'LIST HEADERS x',
      'DATE x',
    ],
    ...[
      'ARTICLE x',
      'STAT -1',
      'STAT 1 2',
      'BODY <unclosed',
      'HEAD <no-at-sign>',
      'STAT 99999999999',
      'MODE X',
    ],
    ...['OVER x', 'OVER 1-2-3', 'HDR', 'XPAT Subject 1-', 'LISTGROUP test.busy x', 'NEWGROUPS', 'POST x'],
    `STAT <${'x'.repeat(600)}@example.test>`,
  ],
};

export function randomCommand(dice: Dice, { groups, ids, highest }: Vocabulary) {
  const number = () => dice.below(dice.pick([8, highest + 3]));
  const values: Record<string, () => string | number> = {
    group: () => dice.pick(groups),
    id: () => dice.pick(ids),
    number,
    range: () =>
      dice.pick([number(), `${number()}-`, `${number()}-${number()}`, `1-${number()}`, `-${number()}`]),
  };
  return dice
    .pick<string>(TEMPLATES)
    .replace(/\{(\w+)\}/g, (_, name) => `${values[name]?.() ?? dice.pick(WORDS[name])}`);
}
