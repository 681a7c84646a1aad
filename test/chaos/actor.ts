import { articleText, ClosedError, type Client, type Reply } from '../support/client.js';
import type { TestProxy } from '../support/proxy.js';
import type { Random } from './random.js';
import type { Article, World } from './world.js';

/** What all clients have seen. */
export class Tally {
  commands = 0;
  right = 0;
  /** The proxy could not know: 400, 503 to a GROUP, 403 to a post, or a close with no reply. */
  later = 0;
  /** Posts whose connection broke after the article, which no proxy may send again. */
  unconfirmed = 0;
  /** Closed inside a reply that was too large to hold, with no terminator. */
  cutStreams = 0;
  /** Damaged copies, relayed while every provider with a sound one was failing. */
  unmendable = 0;
  vanished = 0;
  readonly wrong: string[] = [];
  readonly accepted: string[] = [];
}

interface Plan {
  line: string;
  /** Whether the reply is the right one, given what the session's earlier replies have done. */
  check(reply: Reply): boolean;
  streamed?: boolean;
}

const PARTS = { ARTICLE: [220, 'whole'], HEAD: [221, 'head'], BODY: [222, 'body'], STAT: [223] } as const;
type Verb = keyof typeof PARTS;
const LATER: [RegExp, number][] = [
  [/^\w+ </, 400],
  [/^GROUP/, 503],
  [/^POST/, 403],
];
const LOST: Article[] = [];
const NEIGHBOURS: Partial<Record<Verb, number>> = { ARTICLE: 222, BODY: 220 };
const VERBS = Object.keys(PARTS) as Verb[];

/** One session, which knows what a faultless server would answer. */
export class Actor {
  #group: Article[] | undefined;
  #current = 0;
  readonly #world: World;
  readonly #random: Random;
  readonly #tally: Tally;

  constructor(world: World, random: Random, tally: Tally) {
    this.#world = world;
    this.#random = random;
    this.#tally = tally;
  }

  async run(proxy: TestProxy, user: string, depth: number, goOn: () => boolean) {
    const client = await proxy.connect({ login: { username: user, password: 'pw' } });
    while (
      goOn() &&
      (this.#random.chance(0.01) ? await this.#post(client) : await this.#batch(client, depth))
    );
    client.close();
  }

  /** Says whether the session goes on. */
  async #batch(client: Client, depth: number) {
    const plans = Array.from({ length: 1 + this.#random.below(depth) }, () => this.#plan());
    client.send(...plans.map(({ line }) => line));
    if (this.#random.chance(0.01)) {
      await client.readLine();
      this.#tally.vanished++;
      return false;
    }
    for (const plan of plans) {
      let reply: Reply;
      try {
        reply = await client.read(plan.line);
      } catch (error) {
        if (!(error instanceof ClosedError)) throw error;
        if (client.unread.length > 0 && !plan.streamed) throw new Error(plan.line, { cause: error });
        this.#tally[client.unread.length > 0 ? 'cutStreams' : 'later']++;
        return false;
      }
      if (!this.#judge(plan, reply)) return false;
    }
    return true;
  }

  #judge(plan: Plan, reply: Reply) {
    const tally = this.#tally;
    tally.commands++;
    const isLater = LATER.some(([pattern, code]) => reply.code === code && pattern.test(plan.line));
    // After a GROUP that failed, the next command that needs one ends the session.
    if (isLater && plan.line.startsWith('GROUP')) this.#group = LOST;
    if (reply.line.includes('may have arrived')) tally.unconfirmed++;
    else if (isLater) tally.later++;
    else if (plan.check(reply)) tally.right++;
    else tally.wrong.push(`${plan.line}: ${reply.line} (${reply.block?.length} bytes)`);
    return reply.code !== 400;
  }

  async #post(client: Client) {
    const id = `<${crypto.randomUUID()}@chaos>`;
    const reply = await client.post(articleText({ Newsgroups: 'posts', 'Message-ID': id }));
    if (reply.code === 240) this.#tally.accepted.push(id);
    return this.#judge({ line: 'POST', check: ({ code }) => code === 240 }, reply);
  }

  #plan(): Plan {
    const random = this.#random;
    const { articles, groups, streamed } = this.#world;
    const verb = random.pick(VERBS);
    const roll = random.below(1000);
    if (roll >= 400 && roll < 450) return this.#binary(random.pick(['BODY', 'ARTICLE']));
    if (roll < 400) {
      const article = roll < 2 ? streamed : random.pick(articles);
      const check = (reply: Reply) => gives(reply, verb, 0, article);
      return { line: `${verb} ${article.id}`, check, streamed: article === streamed };
    }
    if (roll < 500)
      return { line: `${verb} <${random.below(1e9)}@nowhere>`, check: ({ code }) => code === 430 };
    if (roll < 520) return { line: 'GROUP no.such.group', check: ({ code }) => code === 411 };
    if (roll < 530) return { line: 'LIST ACTIVE one.*,two.*', check: (reply) => this.#listsAll(reply) };
    if (roll < 630) return this.#select(random.pick([...groups.keys()]));
    if (roll < 690) return this.#overview(1 + random.below(30));
    if (roll < 780) return this.#step(random.chance(0.7) ? 1 : -1);
    const number = roll < 850 ? undefined : 1 + random.below(45);
    return this.#inGroup(`${verb} ${number ?? ''}`.trim(), (reply, group) => {
      const article = group[(number ?? this.#current) - 1];
      if (!article) return reply.code === 423;
      this.#current = article.number;
      return gives(reply, verb, article.number, article);
    });
  }

  #binary(verb: 'BODY' | 'ARTICLE'): Plan {
    const { article, sound, isBadCopy } = this.#random.pick(this.#world.binaries);
    const sentAt = performance.now();
    const check = (reply: Reply) => {
      if (gives(reply, verb, 0, article)) return true;
      this.#tally.unmendable++;
      return (
        isBadCopy(verb, reply.block) &&
        sound.every((provider) => this.#world.withheld(provider, article.id, sentAt))
      );
    };
    return { line: `${verb} ${article.id}`, check };
  }

  #select(name: string): Plan {
    const check = ({ line }: Reply) => {
      this.#group = this.#world.groups.get(name)!;
      this.#current = 1;
      return line === `211 ${this.#group.length} 1 ${this.#group.length} ${name}`;
    };
    return { line: `GROUP ${name}`, check };
  }

  #overview(from: number) {
    return this.#inGroup(`OVER ${from}-${from + 9}`, ({ lines }, group) => {
      const ids = group.slice(from - 1, from + 9).map(({ id }) => id);
      return lines.map((line) => line.split('\t')[4]).join() === ids.join();
    });
  }

  #step(direction: 1 | -1) {
    return this.#inGroup(direction > 0 ? 'NEXT' : 'LAST', (reply, group) => {
      const article = group[this.#current + direction - 1];
      if (!article) return reply.code === 421 || reply.code === 422;
      this.#current = article.number;
      return gives(reply, 'STAT', article.number, article);
    });
  }

  #inGroup(line: string, check: (reply: Reply, group: Article[]) => boolean): Plan {
    return {
      line,
      check: (reply) =>
        this.#group !== LOST && (this.#group ? check(reply, this.#group) : reply.code === 412),
    };
  }

  #listsAll({ lines }: Reply) {
    const listed = lines.map((line) => line.split(' ')).map(([name, high]) => `${name} ${Number(high)}`);
    const expected = [...this.#world.groups].map(([name, { length }]) => `${name} ${length}`);
    return listed.sort().join() === expected.join();
  }
}

function gives(reply: Reply, verb: Verb, number: number, article: Article) {
  const [code, part] = PARTS[verb];
  return (
    (reply.code === code || reply.code === NEIGHBOURS[verb]) &&
    reply.line.replace(/^\d+,? /, '').startsWith(`${number} ${article.id}`) &&
    (!part || article[part].equals(reply.block!))
  );
}
