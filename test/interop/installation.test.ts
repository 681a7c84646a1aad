import { cpSync, existsSync, writeFileSync } from 'node:fs';
import { basename, delimiter, join, relative } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { beforeAll, expect, test } from 'vitest';
import { tempDir } from '../support/cleanup.js';
import { cleanEnv, Cli, startCli } from '../support/cli.js';
import { startProvider } from '../support/provider.js';
import { run } from '../support/program.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const PATIENCE = 240_000;

/** A user's shell: nothing of this checkout's tools, nor of the npm script that is running. */
const env = {
  ...Object.fromEntries(
    Object.entries(cleanEnv()).map(([name, value]) => [
      name,
      /^(npm_(package|lifecycle|config_(local_|global_)?prefix)|NODE_ENV|INIT_CWD|GIT_)/.test(name)
        ? undefined
        : value,
    ]),
  ),
  PATH: process.env.PATH?.split(delimiter)
    .filter((dir) => basename(dir) !== '.bin')
    .join(delimiter),
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
};

let repository: string;
let clone: string;

// A repository of its own, so that changes not yet committed are tested too.
beforeAll(async () => {
  repository = tempDir();
  const filter = (path: string) => !/^(\.git|dist)$|node_modules$/.test(relative(ROOT, path));
  cpSync(ROOT, repository, { recursive: true, filter });
  const identity = ['-c', 'user.name=Test', '-c', 'user.email=test@example.test'];
  const plain = { ...env, GIT_CONFIG_GLOBAL: '/dev/null', GIT_CONFIG_NOSYSTEM: '1' };
  const git = (...args: string[]) => run('git', [...identity, ...args], { cwd: repository, env: plain });
  await git('init');
  await git('add', '.');
  await git('commit', '-m', 'The working tree');
  clone = tempDir();
  await git('clone', '.', clone);
});

test('npm run demo works on a fresh clone', { timeout: PATIENCE }, async () => {
  expect(existsSync(join(clone, 'node_modules'))).toBe(false);
  const ports = { NNTP_PROXY_PORT: '0', NNTP_PROXY_ADMIN_PORT: '0' };
  const demo = await new Cli({
    command: ['npm', 'run', 'demo'],
    dir: clone,
    env: { ...env, ...ports },
  }).ready(PATIENCE);
  expect(await (await demo.connect()).code('ARTICLE <welcome@demo.example>')).toBe(220);
  await demo.kill('SIGINT');
  expect(await run('git', ['status', '--porcelain'], { cwd: clone, env })).toBe('');
});

let tarball: Promise<string> | undefined;
const SOURCES = {
  'npm pack': () =>
    (tarball ??= run('npm', ['pack', '--json'], { cwd: clone, env }).then((report) =>
      join(clone, JSON.parse(report)[0].filename),
    )),
  'a git URL': async () => `git+${pathToFileURL(repository)}`,
};

test.each([
  ['npm pack', 'in a project'],
  ['npm pack', 'globally'],
  ['a git URL', 'in a project'],
  ['a git URL', 'globally'],
] as const)('installed from %s %s, it relays an article', { timeout: PATIENCE }, async (source, place) => {
  const dir = tempDir();
  const global = place === 'globally';
  if (!global) writeFileSync(join(dir, 'package.json'), '{}');
  await run('npm', ['install', ...(global ? ['--global', '--prefix', dir] : []), await SOURCES[source]()], {
    cwd: dir,
    env,
  });

  const provider = await startProvider();
  const article = provider.addArticle({ size: 100_000 });
  const login = { username: 'alice', password: 'alice-secret' };
  const command = [join(dir, global ? 'bin' : 'node_modules/.bin', 'nntp-proxy')];
  const hash = await run(command[0], ['hash-password'], { env, input: `${login.password}\n` });
  const cli = await startCli(
    {
      backends: [provider.backend()],
      users: [{ name: login.username, password_hash: hash.trim() }],
      admin: { port: 0 },
      verify: true,
    },
    { command, env },
  );
  expect((await (await cli.connect({ login })).command(`BODY ${article.id}`)).block).toEqual(article.body);
  expect(await (await fetch(`http://127.0.0.1:${cli.adminPort}/`)).text()).toContain('<title>');
  // It would work without its compiled module too, only slowly.
  expect(cli.findLogs(({ msg }) => /WebAssembly/.test(msg))).toEqual([]);
  expect(await cli.stop()).toMatchObject({ code: 0 });
});
