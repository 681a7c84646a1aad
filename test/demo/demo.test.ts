import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { tempDir } from '../support/cleanup.js';
import { Cli, runCli } from '../support/cli.js';
import { articleText } from '../support/client.js';

const FREE_PORTS = ['--port', '0', '--admin-port', '0'];

test('the demo answers what it suggests, takes a post, and leaves nothing behind', async () => {
  const temporary = tempDir();
  const demo = await new Cli({ args: ['demo', ...FREE_PORTS], env: { TMPDIR: temporary } }).ready();
  const [, suggested, port] = await demo.waitForOutput(
    /printf \S+ (.*) \| curl -s telnet:\/\/127\.0\.0\.1:(\d+)/,
  );
  expect(Number(port)).toBe(demo.port);
  const replies = await (await demo.connect()).pipeline(suggested.slice(1, -1).split("' '"));
  expect(replies.map((reply) => reply.code)).toEqual([211, 224, 220, 222, 205]);

  const client = await demo.connect();
  expect((await client.command('LISTGROUP demo.parts')).lines).toEqual(['1', '2', '4', '5']);
  expect((await client.post(articleText({ Newsgroups: 'demo.test' }, 'Hello.'))).code).toBe(240);
  expect((await client.pipeline(['GROUP demo.test', 'BODY 2']))[1].lines).toEqual(['Hello.']);
  const [page] = await demo.waitForOutput(/http:\/\/127\.0\.0\.1:\d+\/metrics/);
  expect(await (await fetch(page)).text()).toContain('backend="fill"');

  expect(readdirSync(temporary)).toHaveLength(1);
  expect(await demo.stop()).toMatchObject({ code: 0 });
  expect([...readdirSync(temporary), ...readdirSync(demo.dir)]).toEqual([]);
});

test('the demo takes its ports from the environment, but no address, provider or user', async () => {
  const env = {
    NNTP_PROXY_PORT: '0',
    NNTP_PROXY_ADMIN_PORT: '0',
    NNTP_PROXY_HOST: '127.0.0.2',
    NNTP_SERVER_0_HOST: '127.0.0.3',
    NNTP_PROXY_USERNAME: 'alice',
    NNTP_PROXY_PASSWORD: 'alice-secret',
  };
  const demo = await new Cli({ args: ['demo'], env }).ready();
  expect(demo.findLogs('listening')).toMatchObject([{ host: '127.0.0.1' }]);
  expect(demo.port).not.toBe(8119);
  expect(await (await demo.connect()).code('GROUP demo.welcome')).toBe(211);
});

test.each([
  ['--host', '127.0.0.2'],
  ['--admin-host', '127.0.0.2'],
  ['--config', 'other.yaml'],
])('the demo refuses %s by name', async (flag, value) => {
  const { code, stderr } = await runCli(['demo', flag, value, ...FREE_PORTS]);
  expect(code).not.toBe(0);
  expect(stderr).toContain(flag);
});
