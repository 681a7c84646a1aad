import { chmodSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { Command } from 'commander';
import { expect, test, vi } from 'vitest';
import { registerInit } from '../../src/cli/init.js';
import { loadSettings } from '../../src/config/load.js';
import { folderWith } from './loading.js';

const fixture = (name: string) => readFileSync(new URL(`fixtures/${name}`, import.meta.url), 'utf8');

async function init(dir: string, ...args: string[]) {
  const program = new Command().option('-c, --config <file>');
  registerInit(program);
  const write = vi.spyOn(process.stdout, 'write').mockReturnValue(true);
  try {
    await program.parseAsync(['init', '-c', join(dir, 'proxy.yaml'), ...args], { from: 'user' });
    const printed = write.mock.calls.map(([text]) => text).join('');
    const notes = printed.split('\n').filter((line) => line.startsWith('- '));
    return { printed, notes, settings: loadSettings({ cwd: dir, env: {} }) };
  } finally {
    write.mockRestore();
  }
}

function importing(content: string | Buffer) {
  const dir = folderWith({ old: content });
  return init(dir, '--from', join(dir, 'old'));
}

test('init writes a file that loads and that only its owner can read', async () => {
  const dir = folderWith({});
  const { settings, printed } = await init(dir);
  expect(settings.backends).toMatchObject([{ host: 'news.example.com', tls: 'implicit' }]);
  expect(printed).toContain('nntp-proxy check --connect');
  expect(statSync(join(dir, 'proxy.yaml')).mode & 0o777).toBe(0o600);
});

test('init replaces a file only with --force', async () => {
  const dir = folderWith({ 'proxy.yaml': 'mine' });
  const path = join(dir, 'proxy.yaml');
  chmodSync(path, 0o644);
  await expect(init(dir)).rejects.toThrow(/exists; add --force/);
  await expect(init(dir, '--force', '--from', join(dir, 'lost'))).rejects.toThrow(/cannot read/);
  expect(readFileSync(path, 'utf8')).toBe('mine');
  await init(dir, '--force');
  expect([statSync(path).mode & 0o777, readdirSync(dir)]).toEqual([0o600, ['proxy.yaml']]);
});

test('init never replaces the file that it imports', async () => {
  const dir = folderWith({ 'proxy.yaml': fixture('nzbget.conf') });
  await expect(init(dir, '--force', '--from', join(dir, 'proxy.yaml'))).rejects.toThrow(
    /both read and written/,
  );
});

test("SABnzbd's servers are carried over", async () => {
  const { settings, notes, printed } = await importing(fixture('sabnzbd.ini'));
  expect(settings.backends).toMatchObject([
    {
      name: 'Main',
      host: 'news.example.com',
      port: 563,
      tls: 'implicit',
      tlsVerify: true,
      username: '007',
      password: "a,b${c}'d",
      maxConnections: 30,
      tier: 0,
    },
    {
      name: 'Block',
      port: 443,
      tls: 'implicit',
      tlsVerify: false,
      password: 'pä #ss!',
      tier: 1,
      optional: true,
      quota: { bytes: 500 * 2 ** 30, period: 'total' },
    },
  ]);
  expect(notes).toEqual([
    '- Main: timeout, notes',
    '- Block: what is already used of the quota; enter it as quota_used',
    '- Block: retention',
    '- server Old: it is disabled',
  ]);
  expect(printed).not.toMatch(/a,b|#ss|web-secret/);
});

test("NZBGet's servers are carried over", async () => {
  const { settings, notes } = await importing(fixture('nzbget.conf'));
  expect(settings.backends).toMatchObject([
    {
      name: 'Main',
      port: 563,
      tls: 'implicit',
      password: '1e3 #"x"=y',
      maxConnections: 20,
      numbering: 'group 1',
    },
    {
      name: 'Main 2',
      port: 119,
      tls: 'off',
      password: 'null',
      tier: 1,
      optional: true,
      numbering: 'group 1',
    },
  ]);
  expect(notes).toEqual([
    '- Main: Retention',
    '- server old.example.org: it is not active',
    '- MonthlyQuota: set a quota on each backend instead',
  ]);
});

test('an NZBGet group of different hosts is not taken for one numbering', async () => {
  const { settings, notes } = await importing(
    fixture('nzbget.conf').replace('server2.Host=news', 'server2.Host=other'),
  );
  expect(settings.backends.map(({ numbering }) => numbering)).toEqual(['Main', 'Main 2']);
  expect(notes[0]).toMatch(/Group; set numbering/);
});

test("the Rust proxy's servers, users and tuning are carried over", async () => {
  const { settings, notes } = await importing(fixture('config.toml'));
  expect(settings).toMatchObject({
    backends: [
      { name: 'Main', tls: 'implicit', password: '007', maxConnections: 25 },
      { name: 'Archive', tier: 5 },
    ],
    users: [{ name: 'alice', secret: { value: 'open sesame' } }],
    listen: [{ host: '0.0.0.0', port: 8120 }],
    threads: 2,
    greeting: 'Family news',
    health: { interval: 20_000, timeout: 4000, failures: 2 },
    cache: { memory: 256e6, maxAge: 3_600_000, disk: { size: 1e10 } },
  });
  expect(notes).toEqual([
    '- Main: connection_keepalive',
    expect.stringMatching(/^- a setting of Archive: tls_ca: cannot read .*lost-ca.pem/),
    '- other settings: proxy.validate_yenc, cache.disk.path',
  ]);
});

test('an open relay is not carried over', async () => {
  const { settings, notes } = await importing('[[servers]]\nhost = "a.example"\nport = 119');
  expect(settings.listen).toMatchObject([{ host: '127.0.0.1' }]);
  expect(notes).toEqual([expect.stringContaining('0.0.0.0 with no login')]);
});

test('a server that would not load is named and left out', async () => {
  const { settings, notes } = await importing('Server1.Host=a\nServer1.Encryption=maybe\nServer2.Host=b');
  expect(settings.backends).toMatchObject([{ host: 'b' }]);
  expect(notes).toEqual(['- server a: tls: expected true, false or starttls, not "maybe"']);
});

test.each(['sabnzbd.ini', 'nzbget.conf', 'config.toml'])(
  '%s reads the same as Windows saves it',
  async (name) => {
    const saved = Buffer.from(`\ufeff${fixture(name).replaceAll('\n', '\r\n')}`, 'utf16le');
    expect((await importing(saved)).settings.backends).toEqual(
      (await importing(fixture(name))).settings.backends,
    );
  },
);

test.each([
  ['backends: []', /names no servers/],
  ['Server1.Active=no\nServer1.Host=a', /no server that can be used\n- server a: it is not active/],
  ['[[servers]]\npassword = "hunter2', /old:2:\d+: [^\n]*$/],
])('%j cannot be imported', async (content, cause) => {
  await expect(importing(content)).rejects.toThrow(cause);
});
