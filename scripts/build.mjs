// Installs dependencies when they are missing or stale, then compiles, so that every npm script works on a
// fresh clone.
import { spawnSync } from 'node:child_process';
import { chmodSync, copyFileSync, existsSync, mkdirSync, realpathSync, statSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const modified = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

function run(command, args, options) {
  // Standard output stays free for `npm pack --json` and the like.
  const { status } = spawnSync(command, args, { stdio: ['ignore', 2, 2], ...options });
  if (status !== 0) process.exit(status ?? 1);
}

function installDependencies(dir, which) {
  // A global install passes its own --global down, which would install them elsewhere.
  const flags = [which, '--ignore-scripts', '--global=false', '--location=project', '--prefix=.'];
  run('npm', ['ci', ...flags], { cwd: dir, shell: process.platform === 'win32' });
}

// To build a git URL, npm runs `npm install` in a temporary clone, with the flags of the outer install. Under
// --global, that replaces the package's new folder, dependencies and all, with a link to the clone, which is
// then deleted. Returns that folder if this is such a run.
function displacedFolder() {
  const { _PACOTE_NO_PREPARE_: fromGit, npm_config_global_prefix: prefix } = process.env;
  if (!fromGit || !prefix) return undefined;
  const folder = join(prefix, process.platform === 'win32' ? '' : 'lib', 'node_modules/nntp-proxy');
  return existsSync(folder) && realpathSync(folder) === realpathSync('.') ? folder : undefined;
}

const displaced = displacedFolder();
if (displaced) {
  unlinkSync(displaced);
  mkdirSync(displaced, { recursive: true });
}

const compiler = 'node_modules/typescript/bin/tsc';
const calledByInstall = process.env.npm_lifecycle_event === 'prepare';
const stale = !calledByInstall && modified('package-lock.json') > modified('node_modules/.package-lock.json');
if (!modified(compiler) || stale) installDependencies('.', '--include=dev');
run(process.execPath, [compiler]);
run(process.execPath, ['scripts/compile-wasm.mjs']);
run(process.execPath, ['scripts/build-page.mjs']);
chmodSync('dist/cli/main.js', 0o755);

// Last, because the outer install may still have been writing there.
if (displaced) {
  for (const file of ['package.json', 'package-lock.json']) copyFileSync(file, join(displaced, file));
  installDependencies(displaced, '--omit=dev');
  unlinkSync(join(displaced, 'package-lock.json'));
}
