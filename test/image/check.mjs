// Runs what test/image/run has built, with the image's own user, environment, entry point and health check.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { chmod, chown } from 'node:fs/promises';
import { connect } from 'node:net';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { after, test } from 'node:test';
import { startNewsServer } from '../../dist/demo/server.js';
import { NewsStore } from '../../dist/demo/store.js';

const [work, root] = process.argv.slice(2);
const image = JSON.parse(readFileSync(`${work}/image.json`, 'utf8')).Docker.config;
const [volume] = Object.keys(image.Volumes);
const timeout = 60_000;

const ID = '<image@example.test>';
const BODY = 'Relayed by the image.\r\n'.repeat(10_000);
const store = new NewsStore('provider.example.test');
store.addGroup('misc.test');
store.add(ID, {
  head: Buffer.from(`Newsgroups: misc.test\r\nMessage-ID: ${ID}\r\n`),
  body: Buffer.from(BODY),
});
const provider = await startNewsServer(store);
after(() => provider.stop());

// There is no network namespace, so the image's "every address" is narrowed to loopback.
const LOOPBACK = ['NNTP_PROXY_HOST=127.0.0.1', 'NNTP_PROXY_ADMIN_HOST=127.0.0.1', 'NNTP_PROXY_PORT=0'];

// buildah cannot make the root read-only, so the container is made by hand, in a mount namespace.
const ENTER = `root=$1 state=$2 config=$3; shift 3
  mkdir -p "$root/dev" && touch "$root/dev/null"
  mount --bind -o ro "$root" "$root"
  mount --bind /dev/null "$root/dev/null"
  mount --bind "$state" "$root${volume}"
  mount --bind -o ro "$config" "$root${image.WorkingDir}"
  exec chroot --userspec=${image.User} --groups= "$root" /usr/bin/env -i -C ${image.WorkingDir} "$@"`;

/** Like an engine, it gives a new volume the owner that its folder has in the image. */
async function container(context) {
  const [state, config] = [mkdtempSync(`${work}/state-`), mkdtempSync(`${work}/config-`)];
  const { uid, gid } = statSync(root + volume);
  await Promise.all([chown(state, uid, gid), chmod(config, 0o755)]);
  const start = (command, env = []) => {
    const args = [root, state, config, ...image.Env, ...LOOPBACK, ...env, ...command];
    const child = spawn('unshare', ['--mount', 'sh', '-ec', ENTER, 'sh', ...args]);
    context.after(() => child.kill('SIGKILL'));
    return child;
  };
  async function run(command, env) {
    const child = start(command, env);
    const [stdout, stderr, [code]] = await Promise.all([
      text(child.stdout),
      text(child.stderr),
      once(child, 'exit'),
    ]);
    return { code, output: stdout + stderr };
  }
  async function serve(env) {
    const child = start(image.Entrypoint, ['NNTP_PROXY_ADMIN_PORT=0', ...env]);
    child.stderr.pipe(process.stderr);
    const ports = {};
    for await (const line of createInterface(child.stdout)) {
      const { msg, port } = JSON.parse(line);
      if (msg === 'ready') return { child, port: ports.listening, adminPort: ports['admin listening'] };
      ports[msg] = port;
    }
    throw new Error('The proxy ended before it was ready');
  }
  return { state, config, run, serve };
}

async function assertRelays(port) {
  const socket = connect(port, '127.0.0.1');
  socket.write(`AUTHINFO USER alice\r\nAUTHINFO PASS wonderland\r\nBODY ${ID}\r\nQUIT\r\n`);
  const replies = await text(socket);
  assert.ok(replies.includes(`${ID}\r\n${BODY}.\r\n205 `), replies.slice(0, 500));
}

test('it is not root, cannot write to its root, and holds no build tools', { timeout }, async (context) => {
  const { run } = await container(context);
  assert.deepEqual(await run(['node', '-p', 'process.getuid()']), { code: 0, output: '1000\n' });
  assert.match((await run(['mkdir', '/tmp/x'])).output, /Read-only file system/);
  assert.deepEqual(readdirSync(`${root}/opt/nntp-proxy`), [
    'LICENSE',
    'dist',
    'node_modules',
    'package.json',
  ]);
  assert.equal(existsSync(`${root}/opt/nntp-proxy/node_modules/typescript`), false);
});

test(
  'from variables alone it relays, is healthy, and saves its counts on SIGTERM',
  { timeout },
  async (context) => {
    const { run, serve, state } = await container(context);
    const { child, port, adminPort } = await serve([
      'NNTP_SERVER_0_HOST=127.0.0.1',
      `NNTP_SERVER_0_PORT=${provider.port}`,
      'NNTP_PROXY_USERNAME=alice',
      'NNTP_PROXY_PASSWORD=wonderland',
    ]);
    await assertRelays(port);

    const admin = [`NNTP_PROXY_ADMIN_PORT=${adminPort}`];
    const healthCheck = image.Healthcheck.Test.slice(1);
    assert.equal((await run(healthCheck, admin)).code, 0);
    assert.match((await run([...image.Entrypoint, 'status'], admin)).output, /Healthy.*alice/s);
    assert.equal((await fetch(`http://127.0.0.1:${adminPort}/page/main.js`)).status, 200);

    child.kill('SIGTERM');
    assert.deepEqual(await once(child, 'exit'), [0, null]);
    assert.ok(readdirSync(state).some((name) => readFileSync(`${state}/${name}`, 'utf8').includes('alice')));
    assert.equal((await run(healthCheck, admin)).code, 1);
  },
);

test('from a mounted file it relays with two workers and a password hash', { timeout }, async (context) => {
  const { serve, config } = await container(context);
  const { hash } = await import('argon2');
  const settings = {
    threads: 2,
    backends: [{ host: '127.0.0.1', port: provider.port }],
    users: [{ name: 'alice', password_hash: await hash('wonderland') }],
  };
  writeFileSync(`${config}/proxy.yaml`, JSON.stringify(settings), { mode: 0o644 });
  const { child, port } = await serve([]);
  await assertRelays(port);
  child.kill('SIGTERM');
  assert.deepEqual(await once(child, 'exit'), [0, null]);
});
