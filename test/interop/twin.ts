import type { Client, Reply } from '../support/client.js';
import { Dice, randomCommand, type Vocabulary } from './random-commands.js';

export const SEED = Number(process.env.DIFFERENTIAL_SEED ?? 1);

/** One command, as the server answered it on a connection of the session's own and as the proxy did. */
interface Pair {
  command: string;
  direct: Reply;
  proxied: Reply;
  /** The last article of the selected group when the session selected it. */
  high: number;
  /** The last article that it fetched by number since then. */
  fetched: number;
}

/** docs/compatibility.md explains each. After one that `diverges`, the two sides are in different states. */
export interface Difference {
  name: string;
  diverges?: boolean;
  explains: (pair: Pair) => boolean;
}

export interface Sides {
  direct: () => Promise<Client>;
  proxied: () => Promise<Client>;
  intended: Difference[];
  /** Commands whose replies the server itself garbles. */
  unusable?: RegExp;
}

const OWN_WORDS: Difference = {
  name: 'HELP and CAPABILITIES describe the proxy',
  explains: ({ direct, proxied }) => direct.code === proxied.code && direct.code <= 101,
};

export const numberOf = (line: string) => Number.parseInt(line);
export const named = (reply: Reply) => numberOf(reply.line.slice(4));

/** What a client may rely on: the code, the fields of the status line (RFC 3977 appendix C) and the block. */
function essence({ code, line, block }: Reply, command: string) {
  const fields = code === 211 ? 4 : code >= 220 && code <= 223 && !command.startsWith('X') ? 2 : 0;
  return JSON.stringify([line.split(' ', 1 + fields).join(' '), block?.toString('latin1')]);
}

/** A client that says everything twice: to a server, and to the proxy. */
export class Twin {
  readonly codes = new Set<number>();
  readonly surprises: string[] = [];
  compared = 0;
  readonly #dice: Dice;
  readonly #open: () => Promise<Client[]>;
  readonly #unusable: RegExp | undefined;
  readonly #intended: Difference[];
  #clients: Client[] = [];
  #history: string[] = [];
  #high = 0;
  #fetched = 0;

  constructor(seed: number, { direct, proxied, intended, unusable }: Sides) {
    this.#dice = new Dice(seed);
    this.#open = () => Promise.all([direct(), direct(), proxied()]);
    this.#unusable = unusable;
    this.#intended = [OWN_WORDS, ...intended];
  }

  async playRound(world: Vocabulary) {
    if (this.#clients.length === 0) this.#clients = await this.#open();
    const commands = Array.from({ length: 1 + this.#dice.below(12) }, () =>
      randomCommand(this.#dice, world),
    ).filter((command) => !this.#unusable?.test(command));
    const pipelined = this.#dice.pick([true, false]);
    const [own, spare, proxy] = this.#clients;
    const [direct, proxied] = await Promise.all([
      // After NEWNEWS, INN takes the range of the last group searched for that of the selected one, and
      // after a listing leafnode reads from the last group listed.
      oneByOne(commands, (command) => (/^(NEWNEWS|NEWGROUPS|LIST\b)/.test(command) ? spare : own)),
      pipelined ? proxy.pipeline(commands) : oneByOne(commands, () => proxy),
    ]).catch((cause) => Promise.reject(new Error(commands.join(', '), { cause })));
    const inStep = commands.every((command, index) => this.#compare(command, direct[index], proxied[index]));
    if (inStep) return;
    await Promise.all(this.#clients.splice(0).map((client) => client.quit()));
    this.#history = [];
    this.#high = this.#fetched = 0;
  }

  /** Whether both sides are still in the same state. */
  #compare(command: string, direct: Reply, proxied: Reply) {
    this.compared++;
    this.codes.add(direct.code);
    if (direct.code === 211) {
      this.#high = Number(direct.line.split(' ')[3]);
      this.#fetched = 0;
      this.#history = [];
    }
    if (/^(ARTICLE|HEAD|BODY|STAT) \d/i.test(command) && direct.code < 300) this.#fetched = named(direct);
    this.#history.push(`${command.slice(0, 60)} (${direct.line.slice(0, 7)})`);
    const [expected, got] = [essence(direct, command), essence(proxied, command)];
    if (expected === got) return true;
    const intended = this.#intended.find(({ explains }) =>
      explains({ command, direct, proxied, high: this.#high, fetched: this.#fetched }),
    );
    if (intended) return !intended.diverges;
    const show = (reply: Reply) => `${reply.line} ${JSON.stringify(reply.lines).slice(0, 300)}`;
    this.surprises.push(`${this.#history.join(', ')}\n  direct: ${show(direct)}\n  proxy:  ${show(proxied)}`);
    return false;
  }
}

async function oneByOne(commands: string[], clientFor: (command: string) => Client) {
  const replies = [];
  for (const command of commands) replies.push(await clientFor(command).command(command));
  return replies;
}
