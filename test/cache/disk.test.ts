import { spawnSync } from 'node:child_process';
import { copyFileSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterEach, expect, test, vi } from 'vitest';
import { DiskTier, MOST_QUEUED } from '../../src/cache/disk.js';
import { decode } from '../../src/cache/entry-format.js';
import { READ_DEADLINE, ReadQueue } from '../../src/cache/read-queue.js';
import { tempDir } from '../support/cleanup.js';
import { ARTICLE, articleFiles, BODY, bytesIn, found, HEAD, HOUR, rig } from './rig.js';

const faults = vi.hoisted(() => ({ writeError: undefined, scanGate: undefined, onRemove: undefined }));
vi.mock('node:fs/promises', async (original) => {
  const fs = await original();
  return {
    ...fs,
    async readdir(...args) {
      await faults.scanGate;
      return fs.readdir(...args);
    },
    async unlink(...args) {
      faults.onRemove?.();
      return fs.unlink(...args);
    },
    async open(...args) {
      const handle = await fs.open(...args);
      const code = faults.writeError;
      if (code) handle.writeFile = () => Promise.reject(Object.assign(new Error(`${code}: write`), { code }));
      return handle;
    },
  };
});

afterEach(() => {
  vi.useRealTimers();
  Object.assign(faults, { writeError: undefined, scanGate: undefined, onRemove: undefined });
});

const until = (condition) => vi.waitUntil(condition, { timeout: 20_000, interval: 10 });
const LARGE = `${HEAD}\r\n${'x'.repeat(8000)}\r\n.\r\n`;
const LARGE_ON_DISK = 8192;

function onDisk(path, { size = 1e6, text = ARTICLE, worker = undefined, ...settings } = {}) {
  return rig({ disk: { path, size }, ...settings }, { respond: (request) => found(request, text), worker });
}

/** A cache that fetches the articles and stops. */
async function fill(path, names, options = {}) {
  const { ask, cache } = onDisk(path, options);
  for (const name of names) await ask(`ARTICLE <${name}>`);
  await cache.close();
}

const idsIn = (path) => articleFiles(path).map((file) => decode(readFileSync(file))?.id);

function holdScan() {
  let open;
  faults.scanGate = new Promise((resolve) => (open = resolve));
  return open;
}

test('an article survives a restart, and is served while the start-up scan is still running', async () => {
  const path = tempDir();
  await fill(path, 'a');
  const finishScan = holdScan();
  const { ask, asked, counts } = onDisk(path);
  expect(await ask('ARTICLE <a>')).toEqual({ code: 220, line: '220 0 <a>', text: ARTICLE });
  expect((await ask('BODY <a>')).text).toBe(`${BODY}.\r\n`);
  expect((await ask('STAT <a>')).code).toBe(223);
  expect([asked.length, counts.diskHits]).toEqual([0, 3]);
  await ask('ARTICLE <a>', 'block');
  expect(asked).toHaveLength(1);
  finishScan();
});

test('simultaneous requests share one read, and memory answers afterwards', async () => {
  const path = tempDir();
  await fill(path, 'a');
  const { ask, counts } = onDisk(path, { memory: 1e6 });
  const replies = await Promise.all(['ARTICLE', 'ARTICLE', 'HEAD'].map((verb) => ask(`${verb} <a>`)));
  expect(replies.map(({ text }) => text)).toEqual([ARTICLE, ARTICLE, `${HEAD}.\r\n`]);
  await ask('ARTICLE <a>');
  expect(counts).toMatchObject({ diskHits: 1, shared: 2, memoryHits: 1, misses: 0 });
});

test('the disk is no way round the limit on replies in memory', async () => {
  const path = tempDir();
  await fill(path, 'a');
  const admits = ({ user }) => user === 'main';
  const { ask, asked, counts } = rig({ disk: { path, size: 1e6 } }, { admits, respond: found });
  await ask('ARTICLE <a>');
  await ask('ARTICLE <a>', 'main,block');
  expect([counts.diskHits, asked.length]).toEqual([1, 1]);
});

test('no change of one byte and no cut goes unnoticed', async () => {
  const path = tempDir();
  await fill(path, 'a');
  const file = readFileSync(articleFiles(path)[0]);
  expect(decode(file)).toMatchObject({ id: '<a>', backend: 'main', part: 'whole' });
  for (let index = 0; index < file.length; index++) {
    const changed = Buffer.from(file);
    changed[index] ^= 1;
    expect([decode(changed), decode(file.subarray(0, index))]).toEqual([undefined, undefined]);
  }
});

test.each([
  ['cut short', (file) => writeFileSync(file, readFileSync(file).subarray(0, -10))],
  ['empty', (file) => writeFileSync(file, '')],
  ['of another version', (file) => writeFileSync(file, readFileSync(file).fill('2', 7, 8))],
  ["another article's", (file, other) => copyFileSync(other, file)],
])('a file that is %s is a miss, and is replaced', async (_, damage) => {
  const [path, otherPath] = [tempDir(), tempDir()];
  await fill(path, 'a');
  await fill(otherPath, 'b', { text: LARGE });
  damage(articleFiles(path)[0], articleFiles(otherPath)[0]);
  const { ask, asked, cache } = onDisk(path);
  expect([(await ask('ARTICLE <a>')).text, asked.length]).toEqual([ARTICLE, 1]);
  await cache.close();
  expect(idsIn(path)).toEqual(['<a>']);
});

test('the oldest files give way, also those of an earlier run', async () => {
  vi.useFakeTimers({ toFake: ['Date'] });
  const path = tempDir();
  for (const name of 'abcde') {
    await fill(path, name, { size: 3 * LARGE_ON_DISK, text: LARGE });
    vi.advanceTimersByTime(1000);
  }
  expect(idsIn(path).sort()).toEqual(['<c>', '<d>', '<e>']);
});

test('a reload to a smaller size shrinks the directory, and one to another path moves on', async () => {
  const [path, next] = [tempDir(), tempDir()];
  const { ask, cache, settings } = onDisk(path, { text: LARGE });
  for (const name of 'abcd') await ask(`ARTICLE <${name}>`);
  await until(() => cache.snapshot().disk.bytes === 4 * LARGE_ON_DISK);
  cache.update({ ...settings, disk: { path, size: LARGE_ON_DISK } });
  await until(() => cache.snapshot().disk.bytes === LARGE_ON_DISK);
  cache.update({ ...settings, disk: { path: next, size: 1e6 } });
  await ask('ARTICLE <e>');
  await cache.close();
  expect([idsIn(path).length, idsIn(next)]).toEqual([1, ['<e>']]);
});

test('a file past max_age is a miss, and is deleted unasked', async () => {
  vi.useFakeTimers({ toFake: ['Date'] });
  const path = tempDir();
  await fill(path, 'ab');
  vi.advanceTimersByTime(HOUR);
  const finishScan = holdScan();
  const { ask, asked } = onDisk(path);
  await ask('STAT <a>');
  expect(asked).toHaveLength(1);
  finishScan();
  await until(() => articleFiles(path).length === 0);
});

test('half-written files are cleared away, and files of others are left alone', async () => {
  const path = tempDir();
  await fill(path, 'a');
  const [file] = articleFiles(path);
  const foreign = [
    join(path, 'notes'),
    join(path, 'articles', 'ab'),
    join(dirname(file), 'x.tmp'),
    `${file}.bak`,
  ];
  for (const name of [...foreign, `${file}.0.tmp`]) writeFileSync(name, 'x'.repeat(10_000));
  await fill(path, 'b', { size: 4096 });
  expect([...foreign, file, `${file}.0.tmp`].filter(existsSync)).toEqual(foreign);
});

test('a cancelled article stays gone after a restart, whether written or still queued', async () => {
  const path = tempDir();
  await fill(path, 'ab');
  const { ask, cache } = onDisk(path);
  await ask('ARTICLE <c>');
  cache.notePosted('<a>');
  cache.notePosted('<c>');
  await cache.close();
  expect(idsIn(path)).toEqual(['<b>']);
});

test('a copy that replaces a dropped one stays, though the disk was busy deleting another', async () => {
  const path = tempDir();
  await fill(path, 'ab');
  const disk = new DiskTier(
    { path, size: 1e6, maxAge: HOUR },
    { id: 0, count: 1 },
    console,
    Promise.resolve(),
  );
  const copy = await disk.read('<b>', ['whole'], () => true);
  faults.onRemove = () => {
    faults.onRemove = undefined;
    disk.forget('<b>');
    disk.add(copy);
  };
  disk.forget('<a>');
  await disk.close();
  expect(idsIn(path)).toEqual(['<b>']);
});

test('a full disk turns the tier off with one log line, and a reload tries again', async () => {
  const path = tempDir();
  const { ask, cache, problems, settings, counts } = onDisk(path, { memory: 1e6 });
  faults.writeError = 'ENOSPC';
  for (const name of 'abcdef') await ask(`ARTICLE <${name}>`);
  await until(() => cache.snapshot().disk.state === 'failed');
  for (const name of 'gg') expect((await ask(`ARTICLE <${name}>`)).text).toBe(ARTICLE);
  expect(counts.memoryHits).toBe(1);
  expect(problems.map(({ text }) => text)).toEqual([expect.stringMatching(/disk cache is off.*ENOSPC/)]);
  expect(readdirSync(path, { recursive: true }).filter((name) => name.includes('.'))).toEqual([]);

  faults.writeError = undefined;
  cache.update(settings);
  await ask('ARTICLE <h>');
  await cache.close();
  expect(idsIn(path)).toEqual(['<h>']);
});

test('a path that cannot be a directory turns the tier off and says why', async () => {
  const path = join(tempDir(), 'file');
  writeFileSync(path, '');
  const { ask, problems } = onDisk(path);
  expect((await ask('ARTICLE <a>')).text).toBe(ARTICLE);
  await until(() => problems.length > 0);
  expect(problems[0].text).toContain('ENOTDIR');
});

test('the directory may be deleted under a running proxy', async () => {
  const path = tempDir();
  const { ask, asked, cache, problems } = onDisk(path);
  await ask('ARTICLE <a>');
  await until(() => cache.snapshot().disk.bytes > 0);
  rmSync(path, { recursive: true });
  await ask('ARTICLE <a>');
  await cache.close();
  expect([asked.length, idsIn(path), problems]).toEqual([2, ['<a>'], []]);
});

test('articles are dropped when the disk is too far behind', async () => {
  const path = tempDir();
  const finishScan = holdScan();
  const { ask, send, counts, cache } = onDisk(path, { size: 1e9, text: `${'x'.repeat(4e6)}\r\n.\r\n` });
  const ids = Array.from({ length: 20 }, (_, number) => `<${number}>`);
  for (const id of ids) (await send(`ARTICLE ${id}`)).body.release();
  for (const id of ids) await ask(`STAT ${id}`);
  expect(counts.diskHits).toBe(Math.floor(MOST_QUEUED / 4e6));
  for (const id of ids) cache.notePosted(id);
  finishScan();
});

test('reads from a disk that hangs become misses, and take few threads', async () => {
  vi.useFakeTimers();
  const queue = new ReadQueue();
  const read = vi.fn(() => new Promise(() => {}));
  const results = Promise.all(Array.from({ length: 10 }, () => queue.run(read)));
  vi.advanceTimersByTime(READ_DEADLINE);
  expect(await results).toEqual(Array(10).fill(undefined));
  expect(read).toHaveBeenCalledTimes(3);
});

test("workers hit each other's files, and report and keep one bound", async () => {
  const path = tempDir();
  const options = (id, count) => ({ size: 6 * LARGE_ON_DISK, text: LARGE, worker: { id, count } });
  const [first, second] = [0, 1].map((id) => onDisk(path, options(id, 2)));
  await first.ask('ARTICLE <shared>');
  await until(() => articleFiles(path).length === 1);
  expect([(await second.ask('ARTICLE <shared>')).text, second.asked]).toEqual([LARGE, []]);

  for (const name of 'abcdefgh')
    await Promise.all([first.ask(`BODY <1${name}>`), second.ask(`BODY <2${name}>`)]);
  await until(() => [first, second].every(({ cache }) => cache.snapshot().disk.bytes === 6 * LARGE_ON_DISK));
  await second.cache.close();
  // Its replacement finds the files that it wrote, and a lone worker takes over everyone's.
  await fill(path, 'ijkl', options(1, 2));
  await first.cache.close();
  expect(idsIn(path).sort()).toEqual(['<1f>', '<1g>', '<1h>', '<j>', '<k>', '<l>']);
  await fill(path, 'mnopqr', options(0, 1));
  expect(idsIn(path).sort().join('')).toBe('<m><n><o><p><q><r>');
  expect(bytesIn(path)).toBeLessThanOrEqual(6 * LARGE_ON_DISK);
});

test('an idle cache does not keep the process alive', () => {
  const script = `
    import { Cache } from './dist/cache/cache.js';
    import { Block } from './dist/protocol/block.js';
    import { command } from './dist/protocol/command.js';
    import { Counters } from './dist/telemetry/counters.js';
    const disk = { path: process.argv[1], size: 1e6 };
    const settings = { memory: 1e6, disk, maxAge: 1e6, missAge: 1e6, listingAge: 1e6 };
    const routing = {
      reach: () => ({ key: '', backends: new Set() }),
      dispatch: async ({ command }) => ({ code: command.spec.blockCode, body: Block.ofLines([]), backend: 'main' }),
    };
    const cache = new Cache({ settings, routing, counters: new Counters(), log: console });
    for (const line of ['LIST', 'BODY <a>']) await cache.dispatch({ command: command(line) });`;
  const path = tempDir();
  const child = spawnSync(process.execPath, ['--input-type=module', '-e', script, path], { timeout: 25_000 });
  expect([child.status, String(child.stderr), idsIn(path)]).toEqual([0, '', ['<a>']]);
});
