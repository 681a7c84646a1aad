import { randomUUID } from 'node:crypto';
import { isMessageId } from '../protocol/command.js';
import type { Answer } from './answer.js';
import { headerOf, splitArticle, withHeader, type Article } from './article.js';
import type { NewsStore } from './store.js';

const MOST_STORED = 512 * 1024 * 1024;

export function invitePost(store: NewsStore): Answer {
  return {
    line: '340 Send the article',
    receive(wire) {
      let article = splitArticle(wire);
      const id = headerOf(article, 'Message-ID') ?? `<${randomUUID()}@${store.name}>`;
      const defaults = {
        'Message-ID': id,
        Date: new Date().toUTCString(),
        Path: `${store.name}!not-for-mail`,
      };
      for (const [name, value] of Object.entries(defaults)) {
        if (headerOf(article, name) === undefined) article = withHeader(article, name, value);
      }
      const objection = objectionTo(article, id, store);
      if (objection) return { line: `441 ${objection}` };
      store.add(id, article);
      return { line: `240 Article received ${id}` };
    },
  };
}

export function inviteTransfer(store: NewsStore, id: string): Answer {
  if (store.hasSeen(id)) return { line: '435 Duplicate' };
  return {
    line: '335 Send the article',
    receive(wire) {
      const article = splitArticle(wire);
      const objection = objectionTo(article, id, store);
      if (objection) return { line: `437 ${objection}` };
      store.add(id, article);
      return { line: '235 Article transferred' };
    },
  };
}

function objectionTo(article: Article, id: string, store: NewsStore): string | undefined {
  const missing = ['From', 'Newsgroups', 'Subject'].find((name) => !headerOf(article, name));
  if (missing) return `The ${missing} header is missing`;
  if (!isMessageId(id)) return 'The Message-ID header is malformed';
  if (store.hasSeen(id)) return '435 Duplicate';
  const groups = store.carriersOf(article);
  if (groups.length === 0) return 'None of the groups is carried here';
  if (groups.some((group) => group.status === 'n')) return 'One of the groups takes no posts';
  if (store.bytes > MOST_STORED) return 'The server is full: it holds 512 MiB';
  return undefined;
}
