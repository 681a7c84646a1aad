import fc from 'fast-check';
import { expect, test } from 'vitest';
import { loadSettings } from '../../src/config/load.js';
import { backendWith, folderWith, parse, PROVIDER, refusal } from './loading.js';

const TEXT = 'backends:\n  - host: news.example.com\n    username: me\n    password: pässwörd\n';
const utf16 = (text: string) => Buffer.from(text, 'utf16le');
const loadFile = (content: string | Buffer) =>
  loadSettings({ env: {}, cwd: folderWith({ 'proxy.yaml': content }) });

test.each([
  ['a byte-order mark', `\ufeff${TEXT}`],
  ['CRLF', TEXT.replaceAll('\n', '\r\n')],
  ['bare CR', TEXT.replaceAll('\n', '\r')],
  ['UTF-16LE', utf16(`\ufeff${TEXT}`)],
  ['UTF-16BE', utf16(`\ufeff${TEXT}`).swap16()],
  ['UTF-16 without a mark', utf16(TEXT)],
  ['tabs after colons and at line ends', TEXT.replaceAll(': ', ':\t').replaceAll('\n', '\t\n')],
  ['document markers', `---\n${TEXT}...\n`],
])('a file with %s reads the same', (_name, content) => {
  expect(loadFile(content).backends).toEqual(parse(TEXT).backends);
});

test.each([
  ['a legacy code page', Buffer.from(TEXT, 'latin1'), /proxy.yaml:4:16: .*save the file as UTF-8/],
  ['tabs to indent', TEXT.replace('    username', '\tusername'), /proxy.yaml:3:1: a tab/],
  ['no-break spaces', TEXT.replace('    username', '\u00a0\u00a0\u00a0\u00a0username'), /:3:1: .*no-break/],
  ['a tab after spaces', TEXT.replace('    password', '    \tpassword'), /proxy.yaml:4:5: a tab/],
  ['a Markdown fence', `\`\`\`yaml\n${TEXT}\`\`\``, /proxy.yaml:1:1: .*Markdown fence/],
  ['curly quotes', TEXT.replace('pässwörd', '“secret”'), /:4:15: .*curly quotes/],
  ['binary content', Buffer.from([1, 0, 0, 0]), /is not UTF-8 or UTF-16 text/],
  ['over 4 MiB', Buffer.alloc(2 ** 22 + 1, '#'), /larger than 4 MiB/],
])('a file with %s is refused with the cause', (_name, content, cause) => {
  expect(refusal(() => loadFile(content))[0]).toMatch(cause);
});

test.each([
  '007',
  '1e3',
  '0x1F',
  '1.50',
  'True',
  'no',
  'null',
  '~',
  '.inf',
  '2024-01-02',
  'a#b',
  'pa$$word',
  '12:30',
])('the password %s stays as typed', (password) => {
  expect(backendWith('host: a', 'username: 007', `password: ${password}`)).toMatchObject({
    username: '007',
    password,
  });
});

test('any password survives single quotes, and a variable', () => {
  const text = (value: string) => `backends:\n  host: a\n  username: u\n  password: ${value}`;
  fc.assert(
    fc.property(fc.string({ minLength: 1 }), (password) => {
      const quoted = `'${password.replaceAll("'", "''").replaceAll('${', () => '$${')}'`;
      expect(parse(text(quoted)).backends[0].password).toBe(password);
      expect(parse(text('${P}'), { env: { P: password } }).backends[0].password).toBe(password);
    }),
    { seed: 1 },
  );
});

test('variables are filled in once, with defaults for unset and empty ones', () => {
  const text = PROVIDER + 'greeting: ${A} ${B:-b} ${EMPTY:-c} $${A} $A\nthreads: ${N:-3}';
  expect(parse(text, { env: { A: '${B}', EMPTY: '' } })).toMatchObject({
    greeting: '${B} b c ${A} $A',
    threads: 3,
  });
});

test.each([
  [['host: a.example:1119'], { host: 'a.example', port: 1119, tls: 'off' }],
  [['host: a.example:563'], { port: 563, tls: 'implicit' }],
  [['host: nntps://a.example/'], { host: 'a.example', port: 563, tls: 'implicit' }],
  [['host: NNTPS://a.example:443'], { port: 443, tls: 'implicit' }],
  [['host: nntp://a.example'], { port: 119, tls: 'off' }],
  [['host: "[2001:db8::1]:563"'], { host: '2001:db8::1', port: 563 }],
  [['host: 2001:db8::1'], { host: '2001:db8::1', port: 119 }],
  [['host: bücher.example'], { host: 'xn--bcher-kva.example' }],
  [['host: a', 'tls: Yes'], { port: 563, tls: 'implicit' }],
  [['host: a', 'tls: off', 'port: "563"'], { port: 563, tls: 'off' }],
  [['host: a', 'tls: STARTTLS'], { port: 119, tls: 'starttls' }],
  [
    ['host: a', 'max_connections: "020"', 'optional: "yes"', 'quota: ~'],
    { maxConnections: 20, optional: true },
  ],
  [['host: a', 'groups: ["comp.*", "!comp.os.*"]'], { groups: 'comp.*,!comp.os.*' }],
  [['host: a', 'quota: 10gb'], { quota: { bytes: 1e10, period: 'total' } }],
  [['host: a', 'quota: 1.5 TiB per Day'], { quota: { bytes: 1.5 * 2 ** 40, period: 'day' } }],
  [['host: a', 'quota: 500G / month'], { quota: { bytes: 5e11, period: 'month', resetDay: 1 } }],
])('a backend with %j', (lines, expected) => {
  expect(backendWith(...lines)).toMatchObject(expected);
});

test.each([
  ['10 MB/s', 1e7],
  ['10mb/s', 1e7],
  ['10 MBps', 1e7],
  ['1MiB', 2 ** 20],
  ['80 Mbit/s', 1e7],
  ['80Mbps', 1e7],
  ['80 MBit/s', 1e7],
  ['80 MBIT/S', 1e7],
])('the rate %s', (rate, bytes) => {
  expect(parse(`${PROVIDER}users: { name: a, password: b, rate: ${rate} }`).users[0].rate).toBe(bytes);
});

test.each([
  ['250ms', 250],
  ['1.5s', 1500],
  ['2 minutes', 120_000],
  ['1h 30m', 5_400_000],
  ['1D', 86_400_000],
])('the time %s', (time, milliseconds) => {
  expect(parse(`${PROVIDER}timeouts: { idle: ${time} }`).timeouts.idle).toBe(milliseconds);
});

test('a single value stands for a list or a section', () => {
  const text = `
    backends: [a.example, nntps://b.example]
    listen: 1119
    admin: localhost:0
    redis: redis://127.0.0.1
    balance: Round-Robin
    routes: { commands: post, backends: "b.example, a.example" }
    users:
    cache:`;
  expect(parse(text)).toMatchObject({
    listen: [{ host: '127.0.0.1', port: 1119 }],
    admin: { host: 'localhost', port: 0 },
    redis: { url: 'redis://127.0.0.1' },
    balance: 'round_robin',
    routes: [{ commands: ['POST'], backends: ['b.example', 'a.example'] }],
  });
});

test.each(['false', 'no', 'Off'])('admin: %s turns the HTTP listener off', (value) => {
  expect(parse(`${PROVIDER}admin: ${value}`).admin).toBeUndefined();
});

test('anchors share keys between backends', () => {
  const { backends } = parse(
    'backends:\n  - &first { host: a, max_connections: 7 }\n  - { host: b, <<: *first }',
  );
  expect(backends[1]).toMatchObject({ host: 'b', maxConnections: 7 });
});
