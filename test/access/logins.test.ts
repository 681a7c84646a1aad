import { argon2id, hash, verify } from 'argon2';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { CheckQueue, CHECKS_AT_ONCE, MOST_WAITING_CHECKS } from '../../src/access/check-queue.js';
import { LoginThrottle, MOST_ORIGINS } from '../../src/access/login-throttle.js';
import { toWire } from '../../src/protocol/text.js';
import { codeOf, HOME, startAccess, user } from './rig.js';

vi.mock('argon2', { spy: true });

const CHEAP = { type: argon2id, memoryCost: 1024, timeCost: 2, parallelism: 1 };
const hashed = async (name, password = `${name}-secret`, rest = {}) =>
  user(name, { secret: { kind: 'hash', value: await hash(password, CHEAP) }, ...rest });
const times = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));
const ELSEWHERE = '198.51.100.1';

beforeEach(() => {
  verify.mockReset();
});
afterEach(() => {
  vi.useRealTimers();
});

/** Makes the next checks wait for `finish`, and then fail. */
function stallChecks(count) {
  let finish;
  const stalled = new Promise((resolve) => (finish = () => resolve(false)));
  for (let index = 0; index < count; index++) verify.mockImplementationOnce(() => stalled);
  return finish;
}

describe('passwords', () => {
  test('50 logins at once and 50 after them cost one check', async () => {
    const { login, counters } = await startAccess({ users: [await hashed('alice')] });
    const grants = [
      ...(await times(50, () => login('alice'))),
      ...(await times(50, () => login('alice', ELSEWHERE))),
    ];
    expect(grants.map((grant) => grant.user)).toEqual(Array(100).fill('alice'));
    expect(verify).toHaveBeenCalledTimes(1);
    expect(counters.logins.ok).toBe(100);
  });

  test('every kind of failure costs one check of a real hash, and gets the same words', async () => {
    const alice = await hashed('alice');
    const { access, login } = await startAccess({
      users: [alice, user('bob'), user('carol', { deny: [HOME] })],
    });
    await login('alice');
    verify.mockClear();
    const attempts = [
      ['alice', 'wrong'],
      ['bob', 'wrong'],
      ['carol', 'carol-secret'],
      // The hash that stands in for theirs does fit this password.
      ['bob', 'alice-secret'],
      ['nobody', 'alice-secret'],
    ];
    for (const [name, password] of attempts) {
      expect((await access.login(name, password, HOME)).refusal.line).toBe('481 Authentication failed');
    }
    expect(verify.mock.calls).toEqual(attempts.map(([, password]) => [alice.secret.value, password]));
  });

  test('without hashes, nothing is hashed', async () => {
    const { access, login } = await startAccess({ users: [user('bob')] });
    expect(
      [await login('bob'), await access.login('bob', 'x', HOME), await login('nobody')].map(codeOf),
    ).toEqual(['ok', 481, 481]);
    expect(verify).not.toHaveBeenCalled();
  });

  test('a name and a password may come as UTF-8 or as Latin-1', async () => {
    const { access } = await startAccess({ users: [await hashed('zoë', 'grüne Wiese')] });
    expect((await access.login(toWire('zoë'), toWire('grüne Wiese'), HOME)).user).toBe('zoë');
    expect((await access.login('zoë', 'grüne Wiese', HOME)).user).toBe('zoë');
  });

  test('a reload keeps what was verified, unless the hash changed', async () => {
    const alice = await hashed('alice');
    const { login, reload } = await startAccess({ users: [alice] });
    await login('alice');
    reload({ users: [alice, user('bob')] });
    await login('alice');
    expect(verify).toHaveBeenCalledTimes(1);
    reload({ users: [await hashed('alice', 'another')] });
    expect(codeOf(await login('alice'))).toBe(481);
  });

  test('a user who is removed during the check is refused', async () => {
    const { login, reload, access } = await startAccess({ users: [await hashed('alice')] });
    verify.mockImplementationOnce(async () => {
      reload({ users: [user('bob')] });
      return true;
    });
    expect(codeOf(await login('alice'))).toBe(481);
    expect(access.snapshot()).toMatchObject([{ name: 'bob', sessions: 0 }]);
  });

  test('a broken hash lets nobody in, and is reported', async () => {
    const { login, logged } = await startAccess({
      users: [user('alice', { secret: { kind: 'hash', value: 'x' } })],
    });
    expect(codeOf(await login('alice'))).toBe(481);
    expect(logged[0]).toMatchObject({ level: 'error', msg: 'a password_hash could not be checked' });
  });

  test('each login is one log line, with no password and no unknown name in it', async () => {
    const { access, login, logged } = await startAccess({ users: [user('bob')] });
    await login('bob');
    await access.login('bob', 'near-secret', HOME);
    await access.login('bob-secret', 'bob', HOME);
    expect(logged).toMatchObject([
      { msg: 'login', user: 'bob', address: HOME },
      { msg: 'login refused', user: 'bob', reason: 'wrong password' },
      { msg: 'login refused', reason: 'unknown user' },
    ]);
    expect(JSON.stringify(logged)).not.toContain('secret');
  });
});

describe('throttling', () => {
  test('shuts out the address for the window, but not the user from elsewhere', async () => {
    vi.useFakeTimers({ toFake: ['performance'] });
    const { access, login, counters, logged } = await startAccess({ users: [user('bob')] });
    for (let guess = 0; guess < 5; guess++) {
      // Successes in between don't buy more guesses.
      expect(codeOf(await login('bob'))).toBe('ok');
      expect(codeOf(await access.login('bob', `guess ${guess}`, HOME))).toBe(481);
      vi.advanceTimersByTime(10_000);
    }
    expect((await login('bob')).refusal.line).toMatch(/^400 Too many failed logins/);
    expect(codeOf(await login('bob', ELSEWHERE))).toBe('ok');
    vi.advanceTimersByTime(49_999);
    expect(codeOf(await login('bob'))).toBe(400);
    vi.advanceTimersByTime(1);
    expect(codeOf(await login('bob'))).toBe('ok');
    expect(counters.logins).toEqual({ ok: 7, failed: 5, throttled: 2, refused: 0 });
    expect(logged.filter((line) => line.level === 'warn')).toMatchObject([{ address: HOME }]);
  });

  test('guesses in parallel get no more tries, not even against a remembered password', async () => {
    const { access, login } = await startAccess({ users: [await hashed('alice')] });
    await login('alice', ELSEWHERE);
    const guesses = await times(100, (index) =>
      access.login('alice', index === 60 ? 'alice-secret' : `guess ${index}`, HOME),
    );
    expect(guesses.map(codeOf)).toEqual([...Array(5).fill(481), ...Array(95).fill(400)]);
    expect(verify).toHaveBeenCalledTimes(1 + 5);
  });

  test('a downloader with a mistyped password on 50 connections has failed once', async () => {
    const { access, login } = await startAccess({ users: [await hashed('alice')] });
    expect((await times(50, () => access.login('alice', 'typo', HOME))).map(codeOf)).toEqual(
      Array(50).fill(481),
    );
    expect(codeOf(await login('alice'))).toBe('ok');
  });

  test('more users than the limit can log in at once from one address', async () => {
    const users = await times(12, (index) => hashed(`user${index}`));
    const { login } = await startAccess({ users });
    expect((await times(12, (index) => login(`user${index}`))).map(codeOf)).toEqual(Array(12).fill('ok'));
  });

  test('an IPv6 /64 is one address', async () => {
    const { access, login } = await startAccess({ users: [user('bob')] });
    await times(5, (index) => access.login('bob', 'guess', `2001:db8:0:1::${index}`));
    expect(codeOf(await login('bob', '2001:db8:0:1:ffff::9'))).toBe(400);
    expect(codeOf(await login('bob', '2001:db8:0:2::1'))).toBe('ok');
  });

  test('remembers a bounded number of addresses', async () => {
    const throttle = new LoginThrottle({ loginFailures: 1, loginWindow: 3_600_000 });
    for (let origin = 0; origin <= MOST_ORIGINS; origin++) {
      await throttle.enter(String(origin));
      throttle.leave(String(origin), true);
    }
    expect([await throttle.enter('0'), await throttle.enter('1')]).toEqual([true, false]);
  });
});

describe('during a flood', () => {
  test('known passwords do not wait, and guesses beyond the queue are told to come back', async () => {
    const { access, login } = await startAccess({ users: [await hashed('alice'), user('bob')] });
    await login('alice');
    const finish = stallChecks(CHECKS_AT_ONCE);
    const room = CHECKS_AT_ONCE + MOST_WAITING_CHECKS;
    const flood = Array.from({ length: room + 1 }, (_, index) =>
      access.login('alice', `guess ${index}`, `203.0.113.${index}`),
    );
    expect((await flood[room]).refusal.line).toMatch(/^400 Too many connections/);
    expect([await login('alice'), await login('bob')].map(codeOf)).toEqual(['ok', 'ok']);
    await vi.waitFor(() => expect(verify).toHaveBeenCalledTimes(1 + CHECKS_AT_ONCE), 10_000);
    finish();
    expect((await Promise.all(flood.slice(0, room))).map(codeOf)).toEqual(Array(room).fill(481));
  });

  test('addresses take turns, and a full queue drops from the longest line', async () => {
    const queue = new CheckQueue();
    const order = [];
    const run = (origin) => queue.run(origin, async () => order.push(origin));
    const flood = times(CHECKS_AT_ONCE + MOST_WAITING_CHECKS, () => run('flood'));
    expect(await run('newcomer')).toBe(CHECKS_AT_ONCE + 2);
    expect((await flood).filter((result) => result === undefined)).toHaveLength(1);
    expect(await run('later')).toBe(order.length);
  });
});
