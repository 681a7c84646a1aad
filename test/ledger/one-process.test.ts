import { describeLedger, type Parties } from './contract.js';
import { open } from './rig.js';

async function start(stateDir?: string): Promise<Parties> {
  const { ledger, dir, close } = await open({ dir: stateDir });
  return { ledgers: [ledger, ledger, ledger], restart: () => close().then(() => start(dir)) };
}

describeLedger('one process', start);
