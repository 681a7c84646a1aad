import { beforeAll, expect, test } from 'vitest';
import { startProvider, type Provider } from '../support/provider.js';
import { startProxy } from '../support/proxy.js';
import { DAMAGE } from '../verify/encoder.js';
import { BINARIES, DOWNLOADER, postWithNyuu, startNzbget } from './binaries.js';

let origin: Provider;
let post: Awaited<ReturnType<typeof postWithNyuu>>;

beforeAll(async () => {
  origin = await startProvider({ groups: { [BINARIES]: 0 } });
  post = await postWithNyuu(origin.port, 3_000_000, 150_000);
});

test.for(Object.entries(DAMAGE))(
  'NZBGet completes a Nyuu post of which the first provider gives every other part with %s',
  async ([, spoil]) => {
    const first = await startProvider({ groups: { [BINARIES]: 0 } });
    [...origin.store.articles.values()].forEach((part, index) =>
      first.store.add(part.id, { head: part.head, body: index % 2 ? part.body : spoil(part.body) }),
    );
    const block = await startProvider({ store: origin.store });
    const backends = [first.backend(), block.backend({ tier: 1, fill_only: true })];
    const proxy = await startProxy({ backends, users: [DOWNLOADER] });

    expect(await startNzbget(proxy.port, post.nzb, 4).finish()).toEqual({ hash: post.hash, complaints: [] });
    expect(block.received(/^(ARTICLE|BODY) /)).toHaveLength(post.parts / 2);
  },
);
