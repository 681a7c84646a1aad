// Installs dependencies when they are missing or stale, then compiles, so that every npm script works on a
// fresh clone.
import { spawnSync } from 'node:child_process';
import { chmodSync, cpSync, statSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const modified = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

function run(command, args, options) {
  // Standard output stays free for `npm pack --json` and the like.
  const { status } = spawnSync(command, args, { stdio: ['ignore', 2, 2], ...options });
  if (status !== 0) process.exit(status ?? 1);
}

const compiler = 'node_modules/typescript/bin/tsc';
const calledByInstall = process.env.npm_lifecycle_event === 'prepare';
const stale = !calledByInstall && modified('package-lock.json') > modified('node_modules/.package-lock.json');
if (!modified(compiler) || stale) {
  // A global install from git passes its own --global down, which would leave the compiler out.
  const flags = ['--include=dev', '--ignore-scripts', '--global=false', '--location=project', '--prefix=.'];
  run('npm', ['ci', ...flags], { shell: process.platform === 'win32' });
}
run(process.execPath, [compiler]);
cpSync('src/admin/page', 'dist/admin/page', { recursive: true, filter: (path) => !path.endsWith('.ts') });
chmodSync('dist/cli/main.js', 0o755);
