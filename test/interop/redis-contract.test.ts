import { beforeAll } from 'vitest';
import { describeLedger, type Parties } from '../ledger/contract.js';
import { open } from '../ledger/rig.js';
import { startRedis, type Redis } from './redis.js';

let redis: Redis;

// One server for all the tests, so that only the first waits for the instances to gather.
beforeAll(async () => {
  redis = await startRedis();
});

/** Every start has new state folders, so what outlasts a restart did so in Redis. */
async function join(): Promise<Parties> {
  const settings = { url: redis.url, prefix: 'test:', lease: 3000 };
  const instances = await Promise.all([1, 2, 3].map(() => open({ redis: settings })));
  return {
    ledgers: instances.map(({ ledger }) => ledger),
    restart: () => Promise.all(instances.map(({ close }) => close())).then(join),
  };
}

describeLedger(
  'instances that share Redis',
  async () => {
    await redis.command('DEL', 'test:v1:counts');
    return join();
  },
  1500,
);
