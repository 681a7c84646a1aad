import { stuffed } from './article.js';
import { NewsStore } from './store.js';

interface Sample {
  readonly id: string;
  readonly group: string;
  readonly subject: string;
  readonly replyTo?: string;
  readonly text: readonly string[];
  /** Missing from the main server. */
  readonly lost?: boolean;
}

export const WELCOME_GROUP = 'demo.welcome';
export const POSTING_GROUP = 'demo.test';
const PARTS_GROUP = 'demo.parts';
const PARTS = 6;
/** An article that only the fill server has. */
export const LOST_ID = '<part3@demo.example>';

const DESCRIPTIONS = {
  [WELCOME_GROUP]: 'What the proxy does, in a few articles',
  [POSTING_GROUP]: 'Post anything here',
  [PARTS_GROUP]: 'A series with gaps that the second server fills',
};

const SAMPLES: readonly Sample[] = [
  {
    id: '<welcome@demo.example>',
    group: WELCOME_GROUP,
    subject: 'Welcome to nntp-proxy',
    text: [
      'This article came through the proxy from "main", one of three news servers',
      'that the demo keeps in memory. Whatever you post is gone when it stops.',
    ],
  },
  {
    id: '<sharing@demo.example>',
    group: WELCOME_GROUP,
    subject: 'Re: Welcome to nntp-proxy',
    replyTo: '<welcome@demo.example>',
    text: [
      'While you read this, you hold no connection to the server. The proxy',
      'remembers your group and article, and borrows a connection for each',
      'command. Open ten more clients and watch the count on the status page.',
    ],
  },
  {
    id: '<gaps@demo.example>',
    group: WELCOME_GROUP,
    subject: 'Filling the gaps',
    text: [
      `"main" has lost every third article of ${PARTS_GROUP}. Ask for one by its`,
      `message-id, such as ${LOST_ID}, and the proxy gets it from "fill".`,
    ],
  },
  {
    id: '<first-post@demo.example>',
    group: POSTING_GROUP,
    subject: 'Your turn',
    text: ['Follow up to this article, or start a thread of your own.'],
  },
  ...Array.from({ length: PARTS }, (_, index) => ({
    id: `<part${index + 1}@demo.example>`,
    group: PARTS_GROUP,
    subject: `A series (${index + 1}/${PARTS})`,
    text: [`This is part ${index + 1} of ${PARTS}.`],
    lost: index % 3 === 2,
  })),
];

/** Two servers with the same groups under different numbers. `fill` has the articles that `main` lacks. */
export function sampleStores(): { main: NewsStore; fill: NewsStore } {
  const main = stock(new NewsStore('main.demo.example'), 1);
  for (const { id, lost } of SAMPLES) if (lost) main.cancel(id);
  return { main, fill: stock(new NewsStore('fill.demo.example'), 5001) };
}

function stock(store: NewsStore, first: number): NewsStore {
  for (const [name, description] of Object.entries(DESCRIPTIONS))
    store.addGroup(name, { description, first });
  for (const { id, group, subject, replyTo, text } of SAMPLES) {
    const head = stuffed([
      `Path: ${store.name}!not-for-mail`,
      'From: Demo <demo@demo.example>',
      `Newsgroups: ${group}`,
      `Subject: ${subject}`,
      `Date: ${new Date().toUTCString()}`,
      `Message-ID: ${id}`,
      ...(replyTo ? [`References: ${replyTo}`] : []),
    ]);
    store.add(id, { head, body: stuffed(text) });
  }
  return store;
}
