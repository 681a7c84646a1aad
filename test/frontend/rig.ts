import { expect } from 'vitest';
import { PATIENCE } from '../support/changes.js';
import type { Reply } from '../support/client.js';
import { startProvider, type ProviderOptions } from '../support/provider.js';
import { startProxy } from '../support/proxy.js';

export const MiB = 1024 * 1024;
export const ALICE = { username: 'alice', password: 'alice-secret' };
export const BOB = { username: 'bob', password: 'bob-secret' };
export const USERS = [ALICE, BOB].map(({ username, password }) => ({ name: username, password }));

type Rig = { provider?: ProviderOptions; backend?: Record<string, unknown> } & Record<string, unknown>;

/** A proxy in front of one provider, over one connection unless `backend` says more. The rest is config. */
export async function startRig({ provider: options, backend, ...config }: Rig = {}) {
  const provider = await startProvider({ groups: { a: 5, b: 5 }, ...options });
  const proxy = await startProxy({
    backends: [provider.backend({ max_connections: 1, ...backend })],
    ...config,
  });
  return { provider, proxy, status: () => proxy.snapshot().backends[0] };
}

/** For state that announces no change. */
export const eventually = <T>(read: () => T) => expect.poll(read, { timeout: PATIENCE, interval: 5 });

export const times = <T>(count: number, make: (index: number) => T) =>
  Array.from({ length: count }, (_, index) => make(index));

export const codesOf = (replies: Reply[]) => replies.map((reply) => reply.code);
export const linesOf = (replies: Reply[]) => replies.map((reply) => reply.line);

/** `toEqual` takes seconds over megabytes. */
export function expectBody(reply: Reply, article: { id: string; body: Buffer }) {
  expect(reply.line).toMatch(/^222 \d+ /);
  expect(reply.line.split(' ')[2]).toBe(article.id);
  expect(reply.block?.equals(article.body), `the body of ${article.id}`).toBe(true);
}
