// The fixture is a cache folder as release 0.1.0 wrote it, which did not check yEnc. Never write it anew.
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { tempDir } from '../support/cleanup.js';
import { startProvider } from '../support/provider.js';
import { DAMAGE, yencBody } from '../verify/encoder.js';
import { site } from '../verify/rig.js';

const CACHE = { disk: { path: 'cache', size: '1 MB' }, max_age: '36500d' };
const sound = (name: string) => yencBody(name, 200);

function open(config = {}) {
  const dir = tempDir();
  cpSync(new URL('fixtures/release-0.1.0', import.meta.url), join(dir, 'cache'), { recursive: true });
  return site([{}], { cache: CACHE, ...config }, dir);
}

test('every entry of an earlier release is served as it was fetched', async () => {
  const { client, fetches } = await open({ verify: false });
  const origin = await startProvider();
  for (const [verb, part, name, body] of [
    ['ARTICLE', 'whole', 'whole', '.A dot\n\nand \xff'],
    ['HEAD', 'head', 'head', 'Unseen'],
    ['BODY', 'body', 'sound', sound('sound')],
    ['BODY', 'body', 'crc', DAMAGE['a wrong CRC'](sound('crc'))],
    ['BODY', 'body', 'notice', DAMAGE['a notice of removal']()],
  ] as const) {
    const article = origin.addArticle({ id: `<${name}@example.test>`, body });
    expect((await client.command(`${verb} ${article.id}`)).block).toEqual(article[part]);
    expect(fetches(verb)).toEqual([0]);
  }
});

test('its bad copies are found when they are first read, and sound ones take their place', async () => {
  const { client, providers, fetches } = await open();
  const names = ['sound', 'crc', 'notice'];
  const articles = names.map((name) =>
    providers[0].addArticle({ id: `<${name}@example.test>`, body: sound(name) }),
  );
  for (const { id, body } of [...articles, ...articles]) {
    expect((await client.command(`BODY ${id}`)).block).toEqual(body);
  }
  expect(fetches()).toEqual([2]);
});
