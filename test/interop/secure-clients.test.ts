import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { createCertificate } from '../support/certificates.js';
import { tempDir } from '../support/cleanup.js';
import { connect } from '../support/client.js';
import { Program, run } from '../support/program.js';
import { startProxy } from '../support/proxy.js';
import { freePort } from './inn.js';
import { COMPRESSING_TIN, READER, readWithTin, startNewsInn } from './newsreaders.js';

const login = { username: READER.name, password: READER.password };

async function start({ starttls = false, listener = {}, user = {} } = {}) {
  const inn = await startNewsInn();
  const certificate = await createCertificate();
  const tls = { cert: certificate.certPath, key: certificate.keyPath, starttls };
  const proxy = await startProxy({
    listen: [{ host: '127.0.0.1', port: 0, tls, ...listener }],
    access: { require_tls: true },
    backends: [inn.backend()],
    users: [{ ...READER, ...user }],
  });
  return { inn, proxy, certificate };
}

test.each([
  { name: 'over NNTPS', program: 'tin', flags: ['-T'], compressed: false },
  { name: 'over NNTPS with compression', program: COMPRESSING_TIN, flags: ['-T', '-C'], compressed: true },
])('tin reads $name', async ({ program, flags, compressed }) => {
  const { proxy, certificate } = await start();
  await readWithTin(proxy.port, {
    program,
    flags,
    env: { SSL_CERT_FILE: certificate.caPath },
    async whileReading() {
      expect(proxy.sessions()).toMatchObject([{ user: 'alice', tls: true, compressed }]);
    },
  });
});

const NNTPLIB = `
import json, nntplib, ssl, sys
port, ca, user, password = sys.argv[1:]
with nntplib.NNTP('localhost', int(port)) as server:
    try:
        refusal = server.login(user, password, usenetrc=False)
    except nntplib.NNTPTemporaryError as error:
        refusal = error.response[:3]
    server.starttls(ssl.create_default_context(cafile=ca))
    server.login(user, password, usenetrc=False)
    _, _, first, last, _ = server.group('local.news')
    posted = server.post(b'From: alice@example.test\\nNewsgroups: local.talk\\nSubject: Hi\\n\\nFrom Python.\\n')
    print(json.dumps({
        'refusal': refusal,
        'subjects': [fields['subject'] for _, fields in server.over((first, last))[1]],
        'body': [line.decode() for line in server.body(first)[1].lines],
        'posted': posted[:3],
    }))
`;

test('nntplib must use STARTTLS to log in, and then reads and posts', async () => {
  const { inn, proxy, certificate } = await start({ starttls: true });
  // Debian's own Python, because nntplib left the standard library in 3.13.
  const args = ['-c', NNTPLIB, `${proxy.port}`, certificate.caPath, READER.name, READER.password];
  expect(JSON.parse(await run('/usr/bin/python3', args))).toEqual({
    refusal: '483',
    subjects: ['Ferry times'],
    body: ['It sails at noon.'],
    posted: '240',
  });
  const [, body] = await (await inn.connect()).pipeline(['GROUP local.talk', 'BODY']);
  expect(body.lines).toEqual(['From Python.']);
});

test.each(['send-proxy', 'send-proxy-v2'])(
  'behind HAProxy with %s, the client keeps its address',
  async (version) => {
    const { proxy, certificate } = await start({
      listener: { proxy_protocol: ['127.0.0.1'] },
      user: { allow: ['127.0.0.7'] },
    });
    const port = await freePort();
    const path = join(tempDir(), 'haproxy.cfg');
    const timeouts = ['connect', 'client', 'server'].map((name) => `timeout ${name} 60s`);
    const server = `server proxy 127.0.0.1:${proxy.port} ${version}`;
    writeFileSync(
      path,
      [
        'global',
        'maxconn 50',
        'listen news',
        'mode tcp',
        `bind 127.0.0.1:${port}`,
        ...timeouts,
        server,
        '',
      ].join('\n'),
    );
    new Program('/usr/sbin/haproxy', ['-db', '-f', path]);

    const from = (localAddress: string) => connect(port, { localAddress, tls: { ca: certificate.ca } });
    const allowed = await vi.waitFor(() => from('127.0.0.7'), { timeout: 25_000 });
    expect((await allowed.login(login.username, login.password)).code).toBe(281);
    expect((await allowed.command('BODY <ferry@example.test>')).lines).toEqual(['It sails at noon.']);
    expect(proxy.sessions()).toMatchObject([{ address: '127.0.0.7', user: 'alice' }]);

    const other = await from('127.0.0.8');
    expect((await other.login(login.username, login.password)).code).toBeGreaterThan(400);
  },
);
