// The load generator, in a process of its own. A wrong byte ends it, and with it the row.
import { answerCalls } from './calls.mjs';
import { Client } from './client.mjs';
import { activePieces, bodyPieces, bodyHead, groupName, messageId, overviewPieces } from './content.mjs';

const CONNECTING_AT_ONCE = 50;

let serial = 0;
let fleets = [];
let stopping = false;

const REQUESTS = {
  body(client, { size }, done) {
    const id = messageId(size, serial++, process.pid);
    client.send(`BODY ${id}`, `222 0 ${id}`, [Buffer.from(bodyHead(id)), ...bodyPieces(id)], done);
  },
  stat(client, _, done) {
    const id = messageId(1, serial++, process.pid);
    client.send(`STAT ${id}`, `223 0 ${id}`, undefined, done);
  },
  list(client, { groups }, done) {
    client.send('LIST ACTIVE', '215', activePieces(groups), done);
  },
  over(client, { lines, hidden }, done) {
    client.send(`OVER 1-${lines}`, '224', overviewPieces(lines, hidden), done);
  },
};

/**
 * Clients that behave alike. Each keeps `depth` requests open until stopped, or until each of those has been
 * repeated `count` times. `pause` is the mean time between a reply and the next request; `timed` records waits.
 * Nobody waits for a `bystander` to finish. Clients that `lag` may be cut off, and leave with requests open.
 */
class Fleet {
  clients = [];
  replies = 0;
  waits = [];
  cut = 0;
  finished;

  constructor(plan) {
    this.plan = { user: 'downloader', request: 'body', depth: 1, count: Infinity, ...plan };
    // Built before a clock runs.
    if (plan.request === 'over') overviewPieces(plan.lines, plan.hidden);
  }

  async connect(target) {
    const { clients, user, rate, selects, lag } = this.plan;
    const onCut = lag ? () => this.cut++ : undefined;
    const connectSome = async () => {
      while (this.clients.length < clients) {
        const client = new Client({ ...target, rate, onCut });
        const group = groupName(this.clients.push(client));
        await client.logIn(user);
        if (selects) await client.ask(`GROUP ${group}`, `211 5000 1 5000 ${group}`);
      }
    };
    await Promise.all(Array.from({ length: CONNECTING_AT_ONCE }, connectSome));
  }

  run() {
    const lanes = this.clients.flatMap((client) => Array(this.plan.depth).fill(client));
    return Promise.all(lanes.map((client) => new Promise((resolve) => this.#repeat(client, resolve))));
  }

  #repeat(client, resolve) {
    const { plan } = this;
    const request = REQUESTS[plan.request];
    let left = plan.count;
    let sentAt = 0;
    const next = () => {
      if (stopping || left-- === 0) return resolve();
      if (plan.timed) sentAt = performance.now();
      request(client, plan, done);
    };
    const done = () => {
      this.replies++;
      if (plan.timed) this.waits.push(performance.now() - sentAt);
      // At random, so that requests don't fall into step with the replies of others.
      if (plan.pause) setTimeout(next, 2 * plan.pause * Math.random());
      else next();
    };
    next();
  }
}

answerCalls({
  async connect({ target, plans }) {
    fleets = plans.map((plan) => new Fleet(plan));
    for (const fleet of fleets) await fleet.connect(target);
  },
  start() {
    stopping = false;
    for (const fleet of fleets) fleet.finished = fleet.run();
  },
  /** Totals so far, and each fleet's waits since the last mark. */
  mark: () => ({
    seconds: performance.now() / 1000,
    replies: fleets.reduce((sum, fleet) => sum + fleet.replies, 0),
    bytes: fleets.flatMap((fleet) => fleet.clients).reduce((sum, client) => sum + client.bytes, 0),
    cut: fleets.reduce((sum, fleet) => sum + fleet.cut, 0),
    waits: fleets.map((fleet) => fleet.waits.splice(0)),
  }),
  async finished() {
    for (const { plan, finished } of fleets) if (!plan.bystander) await finished;
  },
  /** Waits for the open requests, so that none is left to burden the next run. */
  async close() {
    stopping = true;
    for (const { plan, finished } of fleets) if (!plan.lag) await finished;
    for (const fleet of fleets) for (const client of fleet.clients) client.close();
  },
});
