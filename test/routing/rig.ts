import { expect, vi } from 'vitest';
import { PATIENCE } from '../support/changes.js';
import type { Provider } from '../support/provider.js';
import { startProxy, type TestProxy } from '../support/proxy.js';

type Entry = Provider | Record<string, unknown>;

/** One failure takes a backend out of service, and it is tried again within a third of a second. */
export const QUICK = { health: { interval: '300ms', failures: 1 } };

/** With an article cache, clients are let in while no backend is in service. */
export const OPEN_DOOR = { cache: { memory: '1 MB', miss_age: 0, listing_age: 0 } };

/**
 * A proxy that remembers no misses and no listings, so that providers see every request, and a client of it.
 * Resolves once every backend has been tried.
 */
export async function proxyFor(entries: Entry[], config: Record<string, unknown> = {}, dir?: string) {
  const backends = entries.map((entry) => (typeof entry.backend === 'function' ? entry.backend() : entry));
  const proxy = await startProxy({ backends, cache: { miss_age: 0, listing_age: 0 }, ...config }, { dir });
  await eventually(() =>
    expect(proxy.snapshot().backends.map(({ state }) => state)).not.toContain('starting'),
  );
  return { proxy, client: await proxy.connect() };
}

export function eventually<T>(check: () => T | Promise<T>) {
  return vi.waitFor(check, { timeout: PATIENCE, interval: 5 });
}

export function statusOf(proxy: TestProxy, { name }: Provider) {
  const status = proxy.snapshot().backends.find((backend) => backend.name === name);
  if (!status) throw new Error(`No backend is named ${name}`);
  return status;
}

export function reaches(proxy: TestProxy, provider: Provider, state: string) {
  return eventually(() => expect(statusOf(proxy, provider).state).toBe(state));
}

/** The warnings and errors logged about one backend. */
export function complaints(proxy: TestProxy, { name }: Provider) {
  return proxy.findLogs(({ backend, level }) => backend === name && (level === 'warn' || level === 'error'));
}

/** How many commands that begin with `verb` each provider has seen. */
export function asked(verb: string, ...providers: Provider[]) {
  return providers.map((provider) => provider.received(verb).length);
}

export const user = (name: string, rights: Record<string, unknown> = {}) => ({
  name,
  password: `${name}'s password`,
  ...rights,
});

export const loginOf = (name: string) => ({ login: { username: name, password: user(name).password } });

/** The ways in which a backend stops being one whose word is needed. */
export const INELIGIBLE = {
  'optional and down': { settings: { optional: true }, leave: (_: TestProxy, gone: Provider) => gone.stop() },
  disabled: {
    settings: {},
    leave: (proxy: TestProxy, gone: Provider) => proxy.setBackendEnabled(gone.name, false),
  },
  'out of quota': {
    settings: { quota: '100 KB' },
    async leave(proxy: TestProxy, gone: Provider) {
      const { id } = gone.addArticle({ groups: 'only.filler', size: 200_000 });
      await (await proxy.connect()).command(`BODY ${id}`);
      await reaches(proxy, gone, 'out_of_quota');
    },
  },
};
