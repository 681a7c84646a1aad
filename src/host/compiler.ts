import { setFlagsFromString } from 'node:v8';

/** How many bytes of bytecode a function runs before it is optimised. V8's own value is 67,584. */
const INTERRUPT_BUDGET = 300_000;

/**
 * The first burst of commands makes some 200 functions hot at once. Node 20 then optimises them all on four threads,
 * which on two cores leaves the proxy too little time to run. A larger budget spreads that work out. Later versions
 * have a cheaper compiler in between, and no such flag.
 */
export function spreadOptimisation(): void {
  if (process.versions.node.startsWith('20.')) setFlagsFromString(`--interrupt-budget=${INTERRUPT_BUDGET}`);
}
