import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test, vi } from 'vitest';
import { Program } from '../support/program.js';
import { startProvider } from '../support/provider.js';
import { startProxy } from '../support/proxy.js';
import { installLeafnode } from './leafnode.js';
import { createHome, READER } from './newsreaders.js';

// Programs that copy a group and keep a mark of how far they got, so that what they skip is lost for good.

const GROUP = 'local.news';
const ALL = [1, 2, 3, 4, 5];
const THIRD_ARTICLE = /^(ARTICLE|HEAD|BODY) (3$|<3@)/i;
const OVERVIEW = /^X?(OVER|HDR) .*\d-/i;

interface Puller {
  fetch(): Promise<string>;
  articles(group: string): string[];
}

const fetchnews = (port: number) =>
  installLeafnode(port, [GROUP], [`username = ${READER.name}`, `password = ${READER.password}`]);

const suck =
  (...flags: string[]) =>
  async (port: number): Promise<Puller> => {
    const home = createHome({ sucknewsrc: `${GROUP} 0\n` });
    const runs: string[] = [];
    return {
      async fetch() {
        const login = ['-U', READER.name, '-P', READER.password];
        const folders = ['-dd', '-dt', '-dm'].flatMap((flag) => [flag, home]);
        // -c moves the marks on, -H does without a local server, and the articles go to standard output.
        const args = ['127.0.0.1', '-N', `${port}`, ...login, '-c', '-H', '-q', ...folders, ...flags];
        const program = new Program('suck', args, { cwd: home });
        await program.exited;
        runs.push(program.stdout);
        return program.stderr;
      },
      articles: () => runs,
    };
  };

async function start(install: (port: number) => Promise<Puller>, queue: string) {
  const provider = await startProvider({ groups: { [GROUP]: 0 } });
  const headers = { Path: 'peer!not-for-mail', Date: new Date().toUTCString() };
  for (const number of ALL) provider.addArticle({ groups: GROUP, id: `<${number}@example.test>`, headers });
  const proxy = await startProxy({
    backends: [provider.backend()],
    users: [READER],
    timeouts: { queue },
    health: { interval: '1s' },
  });
  const puller = await install(proxy.port);
  const bodies = () => puller.articles(GROUP).join('');
  const kept = () => ALL.filter((number) => bodies().includes(`The body of <${number}@`));
  /** Resolves to what the program said, once the provider has crashed at `command` and `meanwhile` is done. */
  async function fetchUntil(command: RegExp, meanwhile = async () => {}) {
    let crash: Promise<void> | undefined;
    provider.interceptOnce(command, () => (crash = provider.stop().then(meanwhile)));
    const said = await puller.fetch();
    expect(crash, said).toBeDefined();
    await crash;
    return said;
  }
  return { provider, proxy, puller, kept, fetchUntil };
}

describe.each([
  ['fetchnews', fetchnews],
  ['suck', suck()],
  ['suck by number', suck('-n')],
])('%s ends with 5 of 5 articles', (_, install) => {
  test('in one run, when the provider is away for a moment', async () => {
    const { provider, kept, fetchUntil } = await start(install, '25s');
    const said = await fetchUntil(THIRD_ARTICLE, () => sleep(1000).then(() => provider.restart()));
    expect(kept(), said).toEqual(ALL);
  });

  test.each([
    ['GROUP', /^GROUP/i],
    ['the overview', OVERVIEW],
    ['the third article', THIRD_ARTICLE],
  ])('in its next run, when an outage longer than timeouts.queue begins at %s', async (_, command) => {
    const { provider, proxy, puller, kept, fetchUntil } = await start(install, '200ms');
    const first = await fetchUntil(command);
    await provider.restart();
    await vi.waitUntil(() => proxy.snapshot().backends[0].state === 'up', { timeout: 30_000 });
    const second = await puller.fetch();
    expect(kept(), first + second).toEqual(ALL);
  });
});
