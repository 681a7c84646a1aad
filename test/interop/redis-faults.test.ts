import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import type { Ledger } from '../../src/ledger/ledger.js';
import { eventually, open, quota, Seen, Taker } from '../ledger/rig.js';
import { tempDir } from '../support/cleanup.js';
import { openPath, startRedis, type Redis } from './redis.js';

const LEASE = 1500;
const KEY = 'user:ann';

const redisInUse = async () => (await startRedis()).markInUse('test:');
const instance = ({ url }: { url: string }, dir?: string, lease = LEASE) =>
  open({ dir, redis: { url, prefix: 'test:', lease } });
const away = (ledger: Ledger) => eventually(() => expect(ledger.problem).toMatch(/Redis .* is away/));
const back = (ledger: Ledger) => eventually(() => expect(ledger.problem).toBeUndefined());
const stores = (redis: Redis, used: number) =>
  eventually(async () =>
    expect(JSON.parse(await redis.command('HGET', 'test:v1:counts', KEY)).used).toBe(used),
  );

describe('slots', () => {
  it('are kept, reused and not added to while Redis is away', async () => {
    const redis = await redisInUse();
    const { ledger, logs } = await instance(redis);
    const taker = await new Taker(ledger, 6).want(2).holds(2);
    await redis.kill();
    await away(ledger);
    await taker.want(6).closeOne();
    await sleep(LEASE);
    expect([taker.held, taker.slots.surplus, taker.slots.take()]).toEqual([2, 0, false]);
    await redis.start();
    await taker.holds(6);
    expect(logs.entries.map(({ level }) => level)).toEqual(['warn', 'info']);
  });

  it('are kept through an idle spell while Redis connects but refuses to write', async () => {
    const redis = await redisInUse();
    const { ledger } = await instance(redis);
    const taker = await new Taker(ledger, 6).want(1).holds(1);
    await redis.command('CONFIG', 'SET', 'min-replicas-to-write', '1');
    await away(ledger);
    await taker.want(0).closeOne();
    await sleep(1000);
    expect(taker.want(6).held).toBe(1);
  });

  it.each([
    ['comes back empty', (redis: Redis) => redis.kill().then(() => redis.start())],
    ['is flushed', (redis: Redis) => redis.command('FLUSHALL')],
  ])('go to no newcomer before their holder has found a Redis that %s', async (_, lose) => {
    const redis = await redisInUse();
    const path = await openPath(redis);
    const seen = new Seen();
    const holder = await new Taker((await instance(path, undefined, 3000)).ledger, 4, seen).want(4).holds(4);
    path.cut();
    await lose(redis);
    const newcomer = new Taker((await instance(redis, undefined, 3000)).ledger, 4, seen).want(4);
    await sleep(300);
    path.mend();
    await Promise.all([holder.holds(2), newcomer.holds(2)]);
    expect(seen.peak).toBe(4);
  });

  it('stay with their holder when Redis stands still for longer than a lease', async () => {
    const redis = await redisInUse();
    const path = await openPath(redis);
    const seen = new Seen();
    const [first, second] = [await instance(path), await instance(redis)];
    const holder = await new Taker(first.ledger, 4, seen).want(4).holds(4);
    redis.signal('SIGSTOP');
    await Promise.all([away(first.ledger), away(second.ledger)]);
    path.cut();
    const waiter = new Taker(second.ledger, 4, seen).want(4);
    redis.signal('SIGCONT');
    await back(second.ledger);
    await sleep(300);
    path.mend();
    await Promise.all([holder.holds(2), waiter.holds(2)]);
    expect(seen.peak).toBe(4);
  });

  it('and claims of an instance that is cut off expire, and the sum returns to the cap when it is back', async () => {
    const redis = await redisInUse();
    const path = await openPath(redis);
    const [lost, other] = [(await instance(path)).ledger, (await instance(redis)).ledger];
    const holder = await new Taker(lost, 4).want(4).holds(4);
    await lost.claim(KEY, 1, 'fleet');
    expect(await other.claim(KEY, 1, 'fleet')).toBeUndefined();
    path.cut();
    const heir = await new Taker(other, 4).want(4).holds(4);
    const claim = await other.claim(KEY, 1, 'fleet');
    expect(claim).toBeDefined();
    claim?.release();
    path.mend();
    await Promise.all([holder.holds(2), heir.holds(2)]);
    expect(await other.claim(KEY, 1, 'fleet')).toBeUndefined();
  });

  it('follow the lowest limit among the instances', async () => {
    const redis = await redisInUse();
    const [generous, strict] = [await instance(redis), await instance(redis)];
    const taker = await new Taker(generous.ledger, 6).want(6).holds(6);
    new Taker(strict.ledger, 2);
    await taker.holds(2);
    await strict.close();
    await taker.holds(6);
  });

  it('and bytes cost no round trip for each article', async () => {
    const redis = await redisInUse();
    const { ledger } = await instance(redis);
    const taker = await new Taker(ledger, 4).want(4).holds(4);
    const meter = ledger.meter(KEY, undefined);
    const before = await redis.scriptCalls();
    for (let article = 0; article < 20_000; article++) {
      taker.want(article % 5);
      meter.add(1);
      await new Promise(setImmediate);
    }
    await stores(redis, 20_000);
    expect((await redis.scriptCalls()) - before).toBeLessThan(200);
  });
});

describe('claims', () => {
  it('hold for each instance while Redis is away, and for all again afterwards', async () => {
    const redis = await redisInUse();
    const [a, b] = [(await instance(redis)).ledger, (await instance(redis)).ledger];
    await redis.kill();
    await Promise.all([away(a), away(b)]);
    expect(await a.claim(KEY, 1, 'fleet')).toBeDefined();
    expect(await a.claim(KEY, 1, 'fleet')).toBeUndefined();
    await redis.start();
    await Promise.all([back(a), back(b)]);
    await eventually(async () => expect(await redis.command('KEYS', '*claims*')).not.toBe(''));
    expect(await b.claim(KEY, 1, 'fleet')).toBeUndefined();
  });

  it('of an instance do not count in another', async () => {
    const redis = await redisInUse();
    for (const { ledger } of [await instance(redis), await instance(redis)]) {
      expect(await ledger.claim('clients', 1, 'instance')).toBeDefined();
    }
  });
});

describe('byte counts', () => {
  async function pair() {
    const redis = await redisInUse();
    const path = await openPath(redis);
    const [first, second] = [await instance(path), await instance(redis)];
    const [a, b] = [first, second].map(({ ledger }) => ledger.meter(KEY, undefined));
    const agree = async (used: number) => {
      await stores(redis, used);
      await eventually(() => expect([a.used, b.used]).toEqual([used, used]));
    };
    a.add(1000);
    b.add(200);
    await agree(1200);
    return { redis, path, first, second, a, b, agree };
  }

  it.each([false, true])(
    'are added once when the answer is lost (Redis then emptied: %s)',
    async (emptied) => {
      const { redis, path, a, b, agree } = await pair();
      path.loseAnswerTo = `"${KEY}":30`;
      a.add(30);
      await path.changes.until(() => path.isCut);
      await eventually(() => expect(b.used).toBe(1230));
      a.add(4);
      expect(a.used).toBe(1234);
      if (emptied) await redis.command('FLUSHALL');
      path.mend();
      await agree(1234);
    },
  );

  it.each([false, true])('outlast a restart of Redis (from an old snapshot: %s)', async (snapshot) => {
    const { redis, first, a, b, agree } = await pair();
    if (snapshot) await redis.command('SAVE');
    a.add(50_000);
    await agree(51_200);
    await redis.kill();
    await away(first.ledger);
    a.add(30);
    b.add(4);
    await redis.start();
    await agree(51_234);
  });

  it('outlast a restart of everything, unsettled bytes included', async () => {
    const { redis, first, second, a } = await pair();
    await redis.kill();
    a.add(34);
    await Promise.all([first.close(), second.close()]);
    const again = (await instance(redis, first.dir)).ledger.meter(KEY, undefined);
    expect(again.used).toBe(1234);
    await redis.start();
    await stores(redis, 1234);
  });

  it('are added once when the answer is lost and everything then restarts, Redis empty', async () => {
    const { redis, path, first, second, a, b } = await pair();
    path.loseAnswerTo = `"${KEY}":30`;
    a.add(30);
    await eventually(() => expect(b.used).toBe(1230));
    await Promise.all([first.close(), second.close()]);
    await redis.command('FLUSHALL');
    const meters = [];
    for (const { dir } of [first, second])
      meters.push((await instance(redis, dir)).ledger.meter(KEY, undefined));
    meters[0].add(4);
    await stores(redis, 1234);
  });

  it('are not added again from a usage file that is behind', async () => {
    const { redis, path, first, a, agree } = await pair();
    path.cut();
    await away(first.ledger);
    a.add(30);
    await eventually(() =>
      expect(readFileSync(join(first.dir, 'usage.json'), 'utf8')).toContain(`"${KEY}": 30`),
    );
    const leftByCrash = tempDir();
    cpSync(join(first.dir, 'usage.json'), join(leftByCrash, 'usage.json'));
    path.mend();
    await agree(1230);
    (await instance(redis, leftByCrash)).ledger.meter(KEY, undefined).add(4);
    await agree(1234);
  });

  it('are carried into Redis from a run without it', async () => {
    const alone = await open();
    alone.ledger.meter(KEY, undefined).add(1234);
    await alone.close();
    const redis = await redisInUse();
    (await instance(redis, alone.dir)).ledger.meter(KEY, undefined);
    await stores(redis, 1234);
  });

  it('keep a new `used` although another instance still has the old one', async () => {
    const { first, second, b, agree } = await pair();
    for (const { ledger } of [first, second]) ledger.meter(KEY, quota({ used: 900 }));
    await agree(900);
    first.ledger.meter(KEY, quota({ used: 10 }));
    await agree(10);
    second.ledger.meter(KEY, quota({ used: 900 }));
    b.add(1);
    await agree(11);
  });
});

describe('the connection', () => {
  it('is no reason to hang at the start when Redis is silent', async () => {
    const redis = await redisInUse();
    redis.signal('SIGSTOP');
    const { ledger } = await instance(redis);
    expect(ledger.problem).toContain('no answer in 2 s');
    redis.signal('SIGCONT');
    await new Taker(ledger, 1).want(1).holds(1);
  });

  it('names a wrong password as the cause, and logs none', async () => {
    const redis = await redisInUse();
    const { ledger, logs } = await instance({ url: redis.url.replace('secret', 'mistaken') });
    expect(ledger.problem).toContain('WRONGPASS');
    expect(logs.text).toContain(`127.0.0.1:${redis.port}`);
    expect(logs.text).not.toMatch(/mistaken/);
  });

  it('stores neither the provider login nor anything outside the versioned prefix', async () => {
    const redis = await redisInUse();
    const { ledger } = await instance(redis);
    await new Taker(ledger, 1).want(1).holds(1);
    for (const key of (await redis.command('KEYS', '*')).split('\n')) expect(key).toMatch(/^test:v1:/);
    expect(await redis.command('HVALS', 'test:v1:instances')).toMatch(/"slots":\{"[0-9a-f]{16}":/);
  });
});
