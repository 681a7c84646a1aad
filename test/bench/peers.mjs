// The ways from the load generator to the provider. Each is { name, target, pids, provider }.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import net from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as delay } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { familyOf, own, startHelper } from './processes.mjs';

const HOST = '127.0.0.1';
const CLI = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
const START_DEADLINE = 30_000;

const scratch = mkdtempSync(join(tmpdir(), 'nntp-bench-'));
process.on('exit', () => rmSync(scratch, { recursive: true, force: true, maxRetries: 3 }));
const newFolder = () => mkdtempSync(join(scratch, 'peer-'));

function run(program, args) {
  const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin` };
  try {
    return execFileSync(program, args, { env, encoding: 'utf8', stdio: 'pipe' });
  } catch (error) {
    throw error.code === 'ENOENT' ? new Error(`This row needs ${program}, which is not installed`) : error;
  }
}

export const haproxyVersion = () => /version (\d[\d.]*)/.exec(run('haproxy', ['-v']))[1];

export async function startProvider({ tls = false, ...settings } = {}) {
  let caPath;
  if (tls) {
    const folder = newFolder();
    const keyPath = join(folder, 'key.pem');
    caPath = join(folder, 'cert.pem');
    const request = `req -x509 -newkey rsa:2048 -nodes -subj /CN=bench -addext subjectAltName=IP:${HOST}`;
    run('openssl', [...request.split(' '), '-keyout', keyPath, '-out', caPath]);
    settings.certificate = { key: readFileSync(keyPath, 'utf8'), cert: readFileSync(caPath, 'utf8') };
  }
  const helper = startHelper('provider');
  return { ...helper, port: await helper.call('listen', settings), caPath, ca: settings.certificate?.cert };
}

export function direct(provider, name = 'direct') {
  return { name, provider, pids: [], target: { port: provider.port, ca: provider.ca } };
}

/** TCP mode, with one thread like the proxy. */
export async function startHaproxy(provider) {
  const name = `HAProxy ${haproxyVersion()}`;
  const placeholder = net.createServer().listen(0, HOST);
  await once(placeholder, 'listening');
  const { port } = placeholder.address();
  await once(placeholder.close(), 'close');

  const path = join(newFolder(), 'haproxy.cfg');
  const secure = provider.caPath ? `ssl verify required ca-file ${provider.caPath}` : '';
  writeFileSync(
    path,
    `global
      nbthread 1
      maxconn 1000
      tune.bufsize 262144
    listen nntp
      mode tcp
      timeout connect 10s
      timeout client 1m
      timeout server 1m
      bind ${HOST}:${port}
      server provider ${HOST}:${provider.port} ${secure}\n`,
  );
  const env = { PATH: `${process.env.PATH}:/usr/sbin` };
  const child = own(spawn('haproxy', ['-db', '-f', path], { env, stdio: ['ignore', 'ignore', 'inherit'] }));
  for (const start = Date.now(); !(await accepts(port)); await delay(20)) {
    if (child.exitCode !== null || Date.now() - start > START_DEADLINE)
      throw new Error('HAProxy did not start');
  }
  return { name, provider, pids: [child.pid], target: { port } };
}

function accepts(port) {
  const socket = net.connect(port, HOST);
  return once(socket, 'connect')
    .then(() => true)
    .catch(() => false)
    .finally(() => socket.destroy());
}

/** The built program with its defaults, except that it admits more clients and keeps no listings. */
export async function startProxy(provider, { connections, name = 'nntp-proxy', threads = 1, backends = 1 }) {
  const path = join(newFolder(), 'proxy.yaml');
  const tls = provider.caPath ? { tls: true, tls_ca: provider.caPath } : {};
  const account = { host: HOST, port: provider.port, username: 'bench', password: 'bench', ...tls };
  const config = {
    listen: [{ host: HOST, port: 0 }],
    admin: false,
    backends: Array.from({ length: backends }, (_, index) => ({
      ...account,
      name: `provider${index}`,
      max_connections: connections,
    })),
    users: ['downloader', 'reader'].map((user) => ({ name: user, password: `${user}-password` })),
    limits: { clients: 20_000 },
    cache: { listing_age: '0s' },
    state_dir: 'state',
  };
  writeFileSync(path, JSON.stringify(config));

  const flags = process.env.BENCH_NODE_FLAGS?.split(' ').filter(Boolean) ?? [];
  // Such variables could point the proxy at a real provider.
  const env = Object.fromEntries(Object.entries(process.env).filter(([key]) => !key.startsWith('NNTP_')));
  const args = [...flags, CLI, '-c', path, '--threads', String(threads)];
  const child = own(spawn(process.execPath, args, { env, stdio: ['ignore', 'pipe', 'inherit'] }));
  const port = await whenReady(child);
  return { name, provider, pids: familyOf(child.pid), target: { port } };
}

/** Goes on reading the log, and shows whatever in it is not routine. */
function whenReady(child) {
  return new Promise((resolve, reject) => {
    let port;
    setTimeout(() => reject(new Error('The proxy did not start in time')), START_DEADLINE).unref();
    child.on('exit', (code) => reject(new Error(`The proxy exited with ${code}`)));
    createInterface(child.stdout).on('line', (line) => {
      if (!line.startsWith('{"level":"info"')) console.error(`  proxy: ${line}`);
      else if (line.includes('"msg":"listening"')) port = JSON.parse(line).port;
      else if (line.includes('"msg":"ready"')) resolve(port);
    });
  });
}
