import { asked, proxyFor } from '../routing/rig.js';
import { startProvider } from '../support/provider.js';
import { DAMAGE, yencBody } from './encoder.js';

type Spoil = (body: Buffer) => Buffer | undefined;

export const intact: Spoil = (body) => body;
export const absent: Spoil = () => undefined;
export const wrongCrc = DAMAGE['a wrong CRC'];
export const truncated = DAMAGE['data that stops before =yend'];
export const empty = DAMAGE['an empty body'];
export const notice = DAMAGE['a notice of removal'];

/** A proxy with a provider for each entry of `backends`, named a, b, c and so on. */
export async function site(
  backends: Record<string, unknown>[] = [{}, { tier: 1 }],
  config = {},
  dir?: string,
) {
  const providers = await Promise.all(backends.map((_, index) => startProvider({ name: 'abcd'[index] })));
  const entries = providers.map((provider, index) => provider.backend(backends[index]));
  const { proxy, client } = await proxyFor(entries, config, dir);
  let posts = 0;
  return {
    proxy,
    client,
    providers,
    entries,
    /** Posts a part, of which each provider gets what its entry of `spoils` leaves. */
    post(spoils: Spoil[], { size = 2000, fileSize = 1_000_000 } = {}) {
      const id = `<part${++posts}@example.test>`;
      const body = yencBody(id, size, fileSize);
      const copies = spoils.map((spoil, index) => {
        const copy = spoil(body);
        return copy && providers[index].addArticle({ id, body: copy });
      });
      return { id, body, copies, line: `BODY ${id}` };
    },
    fetches: (verb = 'BODY') => asked(verb, ...providers),
    counts: (name: string) => proxy.snapshot().counters.backends.get(name),
  };
}
