import { Readable } from 'node:stream';
import { verify } from 'argon2';
import { Command } from 'commander';
import { afterEach, expect, test, vi } from 'vitest';
import { registerHashPassword } from '../../src/cli/hash-password.js';
import { parse, PROVIDER } from './loading.js';

afterEach(() => vi.restoreAllMocks());

async function hashPassword(input: string | Buffer, { isTTY = false, args = [] as string[] } = {}) {
  const stdin = Object.assign(Readable.from([Buffer.from(input)]), { isTTY });
  vi.spyOn(process, 'stdin', 'get').mockReturnValue(stdin as typeof process.stdin);
  const streams = [process.stdout, process.stderr].map((stream) =>
    vi.spyOn(stream, 'write').mockReturnValue(true),
  );
  const program = new Command();
  registerHashPassword(program);
  await program.parseAsync(['hash-password', ...args], { from: 'user' });
  const [stdout, stderr] = streams.map((write) => write.mock.calls.map(([text]) => text).join(''));
  return { stdout, stderr };
}

test.each(['', '\n', '\r\n'])(
  'a piped password ending in %j gives a hash that loads and verifies',
  async (end) => {
    const { stdout } = await hashPassword(` pä ss ${end}`);
    const { secret } = parse(`${PROVIDER}users:\n  name: a\n  password_hash: ${stdout}`).users[0];
    expect(secret.value).toMatch(/^\$argon2id\$/);
    expect(await verify(secret.value, ' pä ss ')).toBe(true);
  },
);

test('a terminal is asked twice, may correct typing, and sees nothing of the password', async () => {
  const { stdout, stderr } = await hashPassword('secrex\x7ft\rsecret\r', { isTTY: true });
  expect(stderr).toBe('Password: \nAgain: \n');
  expect(await verify(stdout.trim(), 'secret')).toBe(true);
});

test.each([
  ['\n', {}, /the password is empty/],
  ['one\ntwo\n', {}, /line break/],
  ['x'.repeat(497), {}, /at most 496 bytes/],
  ['x'.repeat(5000), {}, /too long/],
  [Buffer.from('pä', 'latin1'), {}, /not UTF-8/],
  ['one\rtwo\r', { isTTY: true }, /differ/],
  ['\x03', { isTTY: true }, /no password was entered/],
  ['', { args: ['secret'] }, /stays in your history/],
])('bad input %# is refused', async (input, options, cause) => {
  await expect(hashPassword(input, options)).rejects.toThrow(cause);
});
